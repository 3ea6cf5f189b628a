package ocpi

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/ocpi/internal/wire"
	"github.com/credence/credence/store"
)

const partition = "ocpi"

// All but the first are indexes, which write derives from the partner's record.
var (
	partners = store.NewCollection(partition, "partner") // id -> record
	grants   = store.NewCollection(partition, "token")   // digest -> grant
	holders  = store.NewCollection(partition, "party")   // CPO:NL:EXA -> id
	agenda   = store.NewCollection(partition, "agenda")  // id -> appointment
)

// grant is all that a request with one token needs, so that it costs one small read.
type grant struct {
	Identity
	Stage     State     `json:"stage"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Settled says that a use of the token changes nothing.
	Settled bool `json:"settled"`
}

// appointment is all that the schedule needs.
type appointment struct {
	State     State     `json:"state"`
	Due       time.Time `json:"due,omitzero"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// RotatedAt is zero unless the partner is registered.
	RotatedAt time.Time `json:"rotated_at,omitzero"`
}

func (p *record) appointment() appointment {
	a := appointment{State: p.state(p.CreatedAt), Due: p.Due, ExpiresAt: p.ExpiresAt}
	if p.registered() {
		a.RotatedAt = p.RotatedAt
	}
	return a
}

func partnerKey(id string) store.Key {
	return store.Key{Collection: partners, ID: id[:min(len(id), 64)]} // no id is as long as the cut leaves one
}

// partyKeys has one key for each role that the party stands for.
func partyKeys(party Party) (keys []store.Key) {
	for _, role := range wire.RoleNames {
		if party.Role == "" || party.Role == role {
			keys = append(keys, store.Key{Collection: holders, ID: Party{Role: role, CountryCode: party.CountryCode, PartyID: party.PartyID}.String()})
		}
	}
	return keys
}

// entries returns all that is stored for the partner.
func (p *record) entries() (map[store.Key][]byte, error) {
	entries := map[store.Key][]byte{}
	if p.removed {
		return entries, nil
	}
	identity := Identity{ID: p.ID, Name: p.Name}
	if p.registered() {
		for _, role := range p.Roles {
			identity.Roles = append(identity.Roles, role.Party)
			for _, key := range partyKeys(role.Party) {
				entries[key] = []byte(p.ID)
			}
		}
	}
	err := errors.Join(encode(entries, partnerKey(p.ID), p), encode(entries, store.Key{Collection: agenda, ID: p.ID}, p.appointment()))
	for _, t := range p.Tokens {
		g := grant{identity, p.Stage, p.ExpiresAt, t.Phase == inUse || p.Stage == Invited}
		err = errors.Join(err, encode(entries, store.Key{Collection: grants, ID: t.Digest}, g))
	}
	return entries, err
}

func encode[T any](entries map[store.Key][]byte, key store.Key, value T) (err error) {
	entries[key], err = json.Marshal(value)
	return err
}

func decode[T any](value []byte) (*T, error) {
	decoded := new(T)
	if json.Unmarshal(value, decoded) != nil { // its error could quote a token
		return nil, fmt.Errorf("%w: an OCPI record cannot be decoded", store.ErrCorrupt)
	}
	return decoded, nil
}

// existing takes the result of reading a partner.
func existing(value []byte, err error) (*record, error) {
	if err != nil {
		return nil, err
	}
	if value == nil {
		return nil, auth.NotFound.Errorf("no such partner")
	}
	return decode[record](value)
}

func (s *Service) load(ctx context.Context, id string) (*record, error) {
	return existing(s.store.Get(ctx, partnerKey(id)))
}

// write stores what differs from the entries that the partner had before.
func write(tx *store.Tx, before map[store.Key][]byte, p *record) error {
	after, err := p.entries()
	if err != nil {
		return err
	}
	for key := range before {
		if after[key] == nil {
			tx.Delete(key)
		}
	}
	for key, value := range after {
		if !bytes.Equal(before[key], value) {
			tx.Put(key, value)
		}
	}
	return nil
}

// change edits a partner in one commit, and returns it as it is then. edit may run more than once.
func (s *Service) change(ctx context.Context, id string, edit func(*store.Tx, *record) error) (p *record, _ error) {
	err := s.store.Update(ctx, partition, func(tx *store.Tx) (err error) {
		if p, err = existing(tx.Get(partnerKey(id))); err != nil {
			return err
		}
		before, err := p.entries()
		if err == nil {
			err = edit(tx, p)
		}
		if err != nil {
			return err
		}
		return write(tx, before, p)
	})
	return p, err
}

// log writes to the history. The detail holds no token and none of the partner's free text.
func (p *record) log(tx *store.Tx, actor, action, detail string) {
	tx.Log(actor, store.Change{Action: "partner." + action, Subject: p.ID, Detail: detail})
}

// actor is the partner's name in the history. No account has a colon in its name.
func (p *record) actor() string { return "partner:" + p.ID }

// summary describes a completed exchange for the history.
func (p *record) summary() string {
	var parties []Party
	for _, role := range p.Roles {
		parties = append(parties, role.Party)
	}
	return fmt.Sprintf("version=%s url=%s roles=%v", p.Link.Version, p.Link.VersionsURL, parties)
}

// claim gives the partner the roles of its credentials, unless it may not have
// them, which is an [auth.Invalid] error. ours are the roles of this platform.
func (p *record) claim(tx *store.Tx, theirs Credentials, ours []Role) error {
	roles := theirs.Roles
	if roles[0].Role == "" {
		roles = p.name211(roles[0])
	}
	isOurs := func(role Role) bool {
		return slices.ContainsFunc(ours, func(own Role) bool { return own.Is(role.Party) && (role.Role == "" || role.Role == own.Role) })
	}
	if theirs.HubPartyID != "" {
		// A hub lists the parties that it reaches, and we are one of them.
		if others := slices.DeleteFunc(slices.Clone(roles), isOurs); len(others) > 0 {
			roles = others
		}
	}
	var keys []store.Key
	for _, role := range roles {
		if isOurs(role) {
			return auth.Invalid.Errorf("%v is the platform that is being connected to, and no partner may claim it", role.Party)
		}
		expects := func(e Party) bool { return e.Is(role.Party) && (e.Role == "" || e.Role == role.Role) }
		if len(p.ExpectedRoles) > 0 && !slices.ContainsFunc(p.ExpectedRoles, expects) {
			return auth.Invalid.Errorf("%v is not among the roles expected of this partner", role.Party)
		}
		keys = append(keys, partyKeys(role.Party)...)
	}
	if err := tx.Load(keys...); err != nil {
		return err
	}
	for _, key := range keys {
		holder, err := tx.Get(key)
		if err != nil {
			return err
		}
		if holder != nil && string(holder) != p.ID {
			return auth.Invalid.Errorf("another partner holds %s", key.ID)
		}
	}
	p.Roles, p.HubPartyID, p.Objection = roles, theirs.HubPartyID, ""
	return nil
}

// name211 finds the roles of a party in 2.1.1, which states none: those expected of
// it, or else those that it had. Without either, it stands for every role.
func (p *record) name211(party Role) (roles []Role) {
	known := p.ExpectedRoles
	if len(known) == 0 {
		for _, role := range p.Roles {
			known = append(known, role.Party)
		}
	}
	for _, candidate := range known {
		if candidate.Is(party.Party) {
			roles = append(roles, Role{Party: candidate, BusinessDetails: party.BusinessDetails})
		}
	}
	if roles == nil {
		return []Role{party}
	}
	return roles
}
