package oauth

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/internal/history"
	"github.com/credence/credence/auth/internal/jsonrec"
	"github.com/credence/credence/auth/internal/version"
	"github.com/credence/credence/auth/oauth/internal/redirect"
	"github.com/credence/credence/store"
)

// Version changes whenever one of the members does.
func (c Client) Version() string { return version.Of(c) }

// clientRecord is a client as stored.
type clientRecord struct {
	Client
	// Instance tells a client from an earlier one with the same id, and salts its secret.
	Instance     string `json:"instance"`
	SecretDigest digest `json:"secret_digest,omitempty"`
}

func (c *clientRecord) ref() clientRef { return clientRef{ID: c.ID, Instance: c.Instance} }

func (c *clientRecord) setSecret(secret string) {
	c.SecretDigest = digestOf([]byte(c.Instance + secret))
}

func newClientSecret() string {
	return clientSecretPrefix + encoding.EncodeToString(randomBytes(secretBytes))
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // never fails
	return b
}

func clientKey(id string) store.Key { return store.Key{Collection: clients, ID: id} }

// CreateClient registers a client. The result is the only place where its secret is shown.
func (s *Service) CreateClient(ctx context.Context, who *auth.Caller, r Registration) (Registration, error) {
	if err := cmp.Or(who.Need(auth.Admin), r.complete()); err != nil {
		return Registration{}, err
	}
	next := &clientRecord{Client: r.Client, Instance: rand.Text()}
	if r.Confidential {
		r.Secret = cmp.Or(r.Secret, newClientSecret())
		next.setSecret(r.Secret)
	}
	return r, s.store.Update(ctx, directory, func(tx *store.Tx) error {
		if old, err := tx.Get(clientKey(r.ID)); err != nil {
			return err
		} else if old != nil {
			return auth.Conflict.Errorf("the client %q exists already", r.ID)
		}
		tx.Log(who.Name, store.Change{Action: "client.create", Subject: r.ID, Detail: r.rights()})
		return replaceClient(tx, r.ID, nil, next)
	})
}

// UpdateClient replaces a registration. Without a secret in it, the old one stays.
// Scopes that it drops are gone from the client's tokens at once.
// ifMatch, if given, lists the versions that it may replace.
func (s *Service) UpdateClient(ctx context.Context, who *auth.Caller, id string, r Registration, ifMatch ...string) error {
	r.ID = cmp.Or(r.ID, id)
	if err := cmp.Or(who.Need(auth.Admin), r.complete()); err != nil {
		return err
	}
	if r.ID != id {
		return invalidMember("client_id", "differs from the client's id, which cannot change")
	}
	return s.store.Update(ctx, directory, func(tx *store.Tx) error {
		old, err := existingClient(tx.Get(clientKey(id)))
		if err != nil {
			return err
		}
		if err := version.Check(ifMatch, old.Version()); err != nil {
			return err
		}
		// Grants that were made with a secret would otherwise go on without one.
		if old.Confidential != r.Confidential {
			return invalidMember("confidential", "must stay %t; to change it, delete the client and register it again", old.Confidential)
		}
		next, detail := *old, r.rights()
		if next.Client = r.Client; r.Secret != "" {
			next.setSecret(r.Secret)
			detail += " new-secret"
		}
		tx.Log(who.Name, store.Change{Action: "client.update", Subject: id, Detail: detail})
		return replaceClient(tx, id, old, &next)
	})
}

// ReplaceClientSecret gives a client a new secret, and returns it. Its tokens stay live.
func (s *Service) ReplaceClientSecret(ctx context.Context, who *auth.Caller, id string) (Registration, error) {
	if err := who.Need(auth.Admin); err != nil {
		return Registration{}, err
	}
	r := Registration{Secret: newClientSecret()}
	err := s.store.Update(ctx, directory, func(tx *store.Tx) error {
		c, err := existingClient(tx.Get(clientKey(id)))
		if err != nil {
			return err
		}
		if !c.Confidential {
			return auth.Conflict.Errorf("the client %q is public, and has no secret", id)
		}
		r.Client = c.Client
		c.setSecret(r.Secret)
		tx.Log(who.Name, store.Change{Action: "client.update", Subject: id, Detail: "new-secret"})
		return jsonrec.Put(tx, clientKey(id), c, time.Time{})
	})
	return r, err
}

// DeleteClient removes a client, which ends all its tokens.
func (s *Service) DeleteClient(ctx context.Context, who *auth.Caller, id string) error {
	if err := who.Need(auth.Admin); err != nil {
		return err
	}
	return s.store.Update(ctx, directory, func(tx *store.Tx) error {
		old, err := existingClient(tx.Get(clientKey(id)))
		if err != nil {
			return err
		}
		tx.Log(who.Name, store.Change{Action: "client.delete", Subject: id})
		return replaceClient(tx, id, old, nil)
	})
}

// Client returns one client.
func (s *Service) Client(ctx context.Context, who *auth.Caller, id string) (Client, error) {
	if err := who.Need(auth.Admin); err != nil {
		return Client{}, err
	}
	c, err := existingClient(s.store.Get(ctx, clientKey(id)))
	if err != nil {
		return Client{}, err
	}
	return c.Client, nil
}

// Clients returns a page of the clients in the order of their ids, and how many there are.
func (s *Service) Clients(ctx context.Context, who *auth.Caller, page auth.Page) ([]Client, int, error) {
	if err := who.Need(auth.Admin); err != nil {
		return nil, 0, err
	}
	return jsonrec.List(ctx, s.store, clients, page, existingClient, func(c *clientRecord) Client { return c.Client })
}

// History returns changes to the clients and the signing keys, newest first.
func (s *Service) History(ctx context.Context, who *auth.Caller, page auth.Page, before string) ([]store.Entry, int, error) {
	return history.Read(ctx, s.store, who, directory, page, before)
}

func existingClient(value []byte, err error) (*clientRecord, error) {
	return jsonrec.Existing[clientRecord]("client", value, err)
}

// replaceClient stores next in place of old, either of which may be nil, and
// keeps the index of origins true.
func replaceClient(tx *store.Tx, id string, old, next *clientRecord) error {
	wanted := next.origins()
	for _, origin := range slices.Concat(old.origins(), wanted) {
		key := store.Key{Collection: origins, ID: origin}
		held, err := jsonrec.Decode[[]string](tx.Get(key))
		if err != nil {
			return err
		}
		var ids []string
		if held != nil {
			ids = slices.DeleteFunc(*held, func(other string) bool { return other == id })
		}
		if slices.Contains(wanted, origin) {
			ids = append(ids, id)
		}
		if len(ids) == 0 {
			tx.Delete(key)
		} else if err := jsonrec.Put(tx, key, &ids, time.Time{}); err != nil {
			return err
		}
	}
	if next == nil {
		tx.Delete(clientKey(id))
		return nil
	}
	return jsonrec.Put(tx, clientKey(id), next, time.Time{})
}

func (c *clientRecord) origins() []string {
	if c == nil {
		return nil
	}
	var list []string
	for _, uri := range c.RedirectURIs {
		if origin := redirect.Origin(uri); origin != "" {
			list = append(list, origin)
		}
	}
	return list
}

// clientCredentials are what a request gives to say which client makes it.
type clientCredentials struct {
	id string
	// secrets are the ways to read the secret. Some libraries form-encode it in
	// HTTP Basic, as RFC 6749 §2.3.1 says, and others do not.
	secrets []string
}

var errClient = invalidClient.errorf("the client is unknown, or its secret is wrong or missing")

func (s *Service) authenticate(ctx context.Context, r Request, p *parameters) (*clientRecord, error) {
	given := r.credentials(p)
	if err := p.err(); err != nil {
		return nil, err
	}
	return given.check(s.store.Get(ctx, clientKey(given.id)))
}

// check takes the result of reading the client.
func (given clientCredentials) check(value []byte, err error) (*clientRecord, error) {
	c, err := jsonrec.Decode[clientRecord](value, err)
	if err != nil {
		return nil, err
	}
	if c == nil {
		return nil, errClient
	}
	right := func(secret string) bool { return c.SecretDigest.matches([]byte(c.Instance + secret)) }
	if slices.ContainsFunc(given.secrets, right) || !c.Confidential && len(given.secrets) == 0 {
		return c, nil
	}
	return nil, errClient
}
