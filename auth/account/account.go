// Package account manages the accounts with which people and programs sign in,
// over AMQP and HTTP alike.
package account

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/internal/history"
	"github.com/credence/credence/auth/internal/jsonrec"
	"github.com/credence/credence/auth/internal/slowhash"
	"github.com/credence/credence/auth/internal/throttle"
	"github.com/credence/credence/auth/internal/version"
	"github.com/credence/credence/store"
)

const partition = "accounts"

var (
	accounts = store.NewCollection(partition, "account")
	// admins lists the enabled administrators in one record, so that two
	// changes that each remove one of the last two must conflict.
	admins = store.Key{Collection: store.NewCollection(partition, "index"), ID: "admins"}
)

// Account is what may be shown of an account.
type Account struct {
	Name    string      `json:"name"`
	Enabled bool        `json:"enabled"`
	Email   string      `json:"email,omitempty"`
	Roles   []auth.Role `json:"roles"`
	Tenants []string    `json:"tenants"`
	Groups  []string    `json:"groups"`
}

// Version changes whenever one of the members does.
func (a Account) Version() string { return version.Of(a) }

// record is an account as stored.
type record struct {
	Account
	// ID tells an account from an earlier one of the same name.
	ID string `json:"id"`
	// Generation counts the changes that end sessions and tokens for good: a
	// new password, and being disabled.
	Generation int `json:"generation,omitzero"`

	PasswordHash string `json:"password_hash"`
}

func (r *record) isAdmin() bool {
	return r != nil && r.Enabled && slices.Contains(r.Roles, auth.Admin)
}

// Options are the settings of a [Service].
type Options struct {
	Now func() time.Time // nil: the system's clock
}

// Service holds the rules for accounts.
type Service struct {
	store    *store.Store
	hashes   *slowhash.Gate
	attempts *throttle.Attempts
}

// New returns the service for the accounts in st.
func New(st *store.Store, options Options) *Service {
	if options.Now == nil {
		options.Now = time.Now
	}
	return &Service{
		store:    st,
		hashes:   slowhash.NewGate(min(runtime.GOMAXPROCS(0)/4, maxHashesAtOnce)),
		attempts: throttle.New(options.Now),
	}
}

// Bootstrap gives a new store its first account, admin. It reports false and
// changes nothing if the store has ever had an account. Before it commits, it
// calls prepare for whatever else a new store needs; after a crash or with
// replicas that start together, that can happen more than once.
func (s *Service) Bootstrap(ctx context.Context, password string, prepare func() error) (bool, error) {
	if index, err := s.store.Get(ctx, admins); index != nil || err != nil {
		return false, err
	}
	hash, err := s.hashPassword(ctx, password)
	if err != nil {
		return false, fmt.Errorf("admin.password: %w", err)
	}
	if err := prepare(); err != nil {
		return false, err
	}
	admin := record{
		Account:      Account{Name: "admin", Enabled: true, Roles: []auth.Role{auth.Admin}, Tenants: []string{auth.AllTenants}},
		ID:           uuid.NewString(),
		PasswordHash: hash,
	}
	created := false
	err = s.store.Update(ctx, partition, func(tx *store.Tx) error {
		index, err := tx.Get(admins)
		if created = index == nil; !created || err != nil {
			return err
		}
		tx.Log("credence", store.Change{Action: "account.create", Subject: admin.Name})
		return replace(tx, admin.Name, nil, &admin)
	})
	return created && err == nil, err
}

// Create adds the account that the JSON document describes.
func (s *Service) Create(ctx context.Context, who *auth.Caller, document []byte) (Account, error) {
	next, err := s.prepare(ctx, who, "", document)
	if err != nil {
		return Account{}, err
	}
	next.ID = uuid.NewString()
	return next.Account, s.store.Update(ctx, partition, func(tx *store.Tx) error {
		old, err := jsonrec.Decode[record](tx.Get(key(next.Name)))
		if err != nil {
			return err
		}
		if old != nil {
			return auth.Conflict.Errorf("the account %q exists already", next.Name)
		}
		tx.Log(who.Name, store.Change{Action: "account.create", Subject: next.Name, Detail: next.rights()})
		return replace(tx, next.Name, nil, next)
	})
}

// Update replaces an account. If the document has no password, the old one stays.
// ifMatch, if given, lists the versions that it may replace.
func (s *Service) Update(ctx context.Context, who *auth.Caller, name string, document []byte, ifMatch ...string) error {
	wanted, err := s.prepare(ctx, who, name, document)
	if err != nil {
		return err
	}
	return s.store.Update(ctx, partition, func(tx *store.Tx) error {
		old, err := existing(tx.Get(key(name)))
		if err != nil {
			return err
		}
		if err := version.Check(ifMatch, old.Version()); err != nil {
			return err
		}
		next, detail := *wanted, wanted.rights()
		next.ID, next.Generation = old.ID, old.Generation
		if next.PasswordHash != "" || !next.Enabled {
			next.Generation++
		}
		if next.PasswordHash == "" {
			next.PasswordHash = old.PasswordHash
		} else {
			detail += " new-password"
		}
		tx.Log(who.Name, store.Change{Action: "account.update", Subject: name, Detail: detail})
		return replace(tx, name, old, &next)
	})
}

// Delete removes an account.
func (s *Service) Delete(ctx context.Context, who *auth.Caller, name string) error {
	if err := who.Need(auth.Admin); err != nil {
		return err
	}
	return s.store.Update(ctx, partition, func(tx *store.Tx) error {
		old, err := existing(tx.Get(key(name)))
		if err != nil {
			return err
		}
		tx.Log(who.Name, store.Change{Action: "account.delete", Subject: name})
		return replace(tx, name, old, nil)
	})
}

// Get returns an account to an administrator, or to the account itself.
func (s *Service) Get(ctx context.Context, who *auth.Caller, name string) (Account, error) {
	if err := who.Need(auth.Admin); err != nil && who.Name != name {
		return Account{}, err
	}
	r, err := existing(s.store.Get(ctx, key(name)))
	if err != nil {
		return Account{}, err
	}
	return r.Account, nil
}

// List returns a page of the accounts in the order of their names, and how
// many there are.
func (s *Service) List(ctx context.Context, who *auth.Caller, page auth.Page) ([]Account, int, error) {
	if err := who.Need(auth.Admin); err != nil {
		return nil, 0, err
	}
	return jsonrec.List(ctx, s.store, accounts, page, existing, func(r *record) Account { return r.Account })
}

// History returns changes to the accounts, newest first.
func (s *Service) History(ctx context.Context, who *auth.Caller, page auth.Page, before string) ([]store.Entry, int, error) {
	return history.Read(ctx, s.store, who, partition, page, before)
}

// replace stores next in place of old, either of which may be nil, and keeps
// the list of administrators true and not empty.
func replace(tx *store.Tx, name string, old, next *record) error {
	if old.isAdmin() != next.isAdmin() {
		if err := setAdmin(tx, name, next.isAdmin()); err != nil {
			return err
		}
	}
	if next == nil {
		tx.Delete(key(name))
		return nil
	}
	return jsonrec.Put(tx, key(name), next, time.Time{})
}

func setAdmin(tx *store.Tx, name string, isAdmin bool) error {
	var names []string
	value, err := tx.Get(admins)
	if err == nil && value != nil {
		err = json.Unmarshal(value, &names)
	}
	if err != nil {
		return err
	}
	if names = slices.DeleteFunc(names, func(n string) bool { return n == name }); isAdmin {
		names = append(names, name)
	}
	if len(names) == 0 {
		return auth.Conflict.Errorf("%q is the last enabled account with the role admin; make another first", name)
	}
	return jsonrec.Put(tx, admins, &names, time.Time{})
}

// key is where an account is stored. No name is as long as the cut leaves one.
func key(name string) store.Key {
	return store.Key{Collection: accounts, ID: name[:min(len(name), maxNameBytes+1)]}
}

// existing takes the result of reading an account that has to be there.
func existing(value []byte, err error) (*record, error) {
	return jsonrec.Existing[record]("account", value, err)
}
