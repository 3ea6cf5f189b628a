package ishare

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/internal/history"
	"github.com/credence/credence/auth/internal/jsonobj"
	"github.com/credence/credence/auth/internal/jsonrec"
	"github.com/credence/credence/auth/ishare/internal/pki"
	"github.com/credence/credence/store"
)

const (
	maxIDBytes = 256
	// seenInterval is how often a party's entry is rewritten. At every token, its
	// concurrent requests would conflict.
	seenInterval = time.Minute
)

// Party is the entry of an id that has been given a token, or has been blocked.
type Party struct {
	ID      string `json:"id"`
	Blocked bool   `json:"blocked"`
	// The rest is empty until the first token, and then up to a minute older than the last.
	Name        string    `json:"name,omitempty"`
	AlsoKnownAs []string  `json:"also_known_as,omitempty"`
	Subject     string    `json:"certificate_subject,omitempty"`
	Fingerprint string    `json:"certificate_sha256,omitempty"`
	FirstSeen   time.Time `json:"first_seen,omitzero"`
	LastSeen    time.Time `json:"last_seen,omitzero"`
}

// An overlong id is cut to a length that the store takes but no entry has.
func partyKey(id string) store.Key {
	return store.Key{Collection: parties, ID: id[:min(len(id), maxIDBytes+1)]}
}

func cutoffKey(id string) store.Key { return store.Key{Collection: cutoffs, ID: partyKey(id).ID} }

// noteSuccess makes or refreshes the entry of a party that is getting a token.
func noteSuccess(tx *store.Tx, p *proof, now time.Time) error {
	entry, err := jsonrec.Decode[Party](tx.Get(partyKey(p.clientID)))
	if err != nil {
		return err
	}
	if entry == nil {
		entry = &Party{ID: p.clientID}
	}
	if now.Sub(entry.LastSeen) < seenInterval {
		return nil
	}
	entry.Name, entry.LastSeen = p.party.Name, now.UTC().Truncate(time.Second)
	entry.AlsoKnownAs = slices.DeleteFunc(slices.Clone(p.party.IDs), func(id string) bool { return id == p.clientID })
	entry.Subject, _ = pki.SubjectName(p.certificate)
	entry.Fingerprint = pki.FingerprintOf(p.certificate).String()
	if entry.FirstSeen.IsZero() {
		entry.FirstSeen = entry.LastSeen
		tx.Log(p.clientID, store.Change{Action: "party.create", Subject: p.clientID, Detail: "certificate=" + entry.Fingerprint})
	}
	return putParty(tx, entry)
}

// GetParty returns an entry to an administrator.
func (s *Service) GetParty(ctx context.Context, who *auth.Caller, id string) (Party, error) {
	if err := who.Need(auth.Admin); err != nil {
		return Party{}, err
	}
	entry, err := existingParty(s.store.Get(ctx, partyKey(id)))
	if err != nil {
		return Party{}, err
	}
	return *entry, nil
}

// ListParties returns a page of the entries in the order of their ids, and how
// many there are.
func (s *Service) ListParties(ctx context.Context, who *auth.Caller, page auth.Page) ([]Party, int, error) {
	if err := who.Need(auth.Admin); err != nil {
		return nil, 0, err
	}
	return jsonrec.List(ctx, s.store, parties, page, existingParty, func(entry *Party) Party { return *entry })
}

// UpdateParty is [Service.SetBlocked] for a JSON document. It takes all that
// [Service.GetParty] shows, and heeds only the member blocked.
func (s *Service) UpdateParty(ctx context.Context, who *auth.Caller, id string, document []byte) error {
	if err := who.Need(auth.Admin); err != nil {
		return err
	}
	var wanted struct {
		Party
		Blocked *bool `json:"blocked"`
	}
	if err := jsonobj.Decode(document, &wanted); err != nil {
		return err
	}
	if wanted.Blocked == nil {
		return auth.Invalid.Errorf(`member "blocked" must be true or false`)
	}
	if wanted.ID != "" && wanted.ID != id {
		return auth.Invalid.Errorf(`member "id" differs from the id in the path`)
	}
	return s.SetBlocked(ctx, who, id, *wanted.Blocked)
}

// SetBlocked blocks or unblocks an id. A block ends the party's tokens for good,
// holds for all its ids, and may come before its first request.
func (s *Service) SetBlocked(ctx context.Context, who *auth.Caller, id string, blocked bool) error {
	if err := who.Need(auth.Admin); err != nil {
		return err
	}
	if !partyID.MatchString(id) {
		return auth.Invalid.Errorf("a party's id %s", partyIDRule)
	}
	return s.store.Update(ctx, partition, func(tx *store.Tx) error {
		entry, err := existingParty(tx.Get(partyKey(id)))
		if blocked && auth.NotFound.Is(err) {
			entry, err = &Party{ID: id}, nil
		}
		if err != nil || entry.Blocked == blocked {
			return err
		}
		action := "party.unblock"
		if entry.Blocked = blocked; blocked {
			action = "party.block"
			s.endTokens(tx, id)
		}
		tx.Log(who.Name, store.Change{Action: action, Subject: id})
		return putParty(tx, entry)
	})
}

// DeleteParty removes an entry, and with it any block, and ends the party's
// tokens. Its next success makes a new entry.
func (s *Service) DeleteParty(ctx context.Context, who *auth.Caller, id string) error {
	if err := who.Need(auth.Admin); err != nil {
		return err
	}
	return s.store.Update(ctx, partition, func(tx *store.Tx) error {
		if _, err := existingParty(tx.Get(partyKey(id))); err != nil && !errors.Is(err, store.ErrCorrupt) {
			return err
		}
		s.endTokens(tx, id)
		tx.Delete(partyKey(id))
		tx.Log(who.Name, store.Change{Action: "party.delete", Subject: id})
		return nil
	})
}

// History returns changes to the parties, newest first.
func (s *Service) History(ctx context.Context, who *auth.Caller, page auth.Page, before string) ([]store.Entry, int, error) {
	return history.Read(ctx, s.store, who, partition, page, before)
}

func putParty(tx *store.Tx, entry *Party) error {
	return jsonrec.Put(tx, partyKey(entry.ID), entry, time.Time{})
}

func existingParty(value []byte, err error) (*Party, error) {
	return jsonrec.Existing[Party]("iSHARE party", value, err)
}
