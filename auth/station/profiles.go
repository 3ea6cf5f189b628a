package station

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/store"
)

// maxProfiles bounds a group, since the list of profiles has no pages.
const maxProfiles = 1000

// CreateProfile stores a new profile in one of the caller's groups.
func (s *Service) CreateProfile(ctx context.Context, who *auth.Caller, p Profile) (Profile, error) {
	p.ID = uuid.NewString()
	err := s.change(ctx, who, func(tx *store.Tx) error { return addProfile(tx, who, &p, "profile.create") })
	return p, err
}

// UpdateProfile replaces a profile that no station is on. ifMatch, unless nil, lists the versions that it may replace.
func (s *Service) UpdateProfile(ctx context.Context, who *auth.Caller, id string, p Profile, ifMatch []string) (Profile, error) {
	p.ID = id
	err := s.change(ctx, who, func(tx *store.Tx) error {
		if _, err := s.removeProfile(ctx, tx, who, id, ifMatch); err != nil {
			return err
		}
		return addProfile(tx, who, &p, "profile.update")
	})
	return p, err
}

// DeleteProfile removes a profile that no station is on.
func (s *Service) DeleteProfile(ctx context.Context, who *auth.Caller, id string, ifMatch []string) error {
	return s.change(ctx, who, func(tx *store.Tx) error {
		old, err := s.removeProfile(ctx, tx, who, id, ifMatch)
		if err == nil {
			old.log(tx, who, "profile.delete")
		}
		return err
	})
}

func addProfile(tx *store.Tx, who *auth.Caller, p *Profile, action string) error {
	if err := p.settle(); err != nil {
		return err
	}
	if !reaches(who, p.GroupID) {
		return refuse(auth.Invalid, "GROUP_NOT_ACCESSIBLE", params{"groupId": p.GroupID}, "%q is not one of the caller's groups", p.GroupID)
	}
	holder, nameErr := tx.Get(nameKey(p.Name))
	ids, groupErr := decodeIDs(tx.Get(key(groups, p.GroupID)))
	value, encodeErr := encodeProfile(p)
	switch err := cmp.Or(nameErr, groupErr, encodeErr); {
	case err != nil:
		return err
	case holder != nil:
		return refuse(auth.Invalid, "PROFILE_NAME_TAKEN", params{"name": p.Name}, "another profile has the name %q", p.Name)
	case len(ids) >= maxProfiles:
		return refuse(auth.Invalid, "TOO_MANY_PROFILES", params{"groupId": p.GroupID}, "a group may have %d profiles", maxProfiles)
	}
	tx.Put(key(profiles, p.ID), value)
	tx.Put(nameKey(p.Name), []byte(p.ID))
	putIDs(tx, p.GroupID, append(ids, p.ID))
	p.log(tx, who, action)
	p.EditAllowed = true
	return nil
}

func (s *Service) removeProfile(ctx context.Context, tx *store.Tx, who *auth.Caller, id string, ifMatch []string) (*Profile, error) {
	old, err := readProfile(tx.Get, who, id)
	if err != nil {
		return nil, err
	}
	ids, err := decodeIDs(tx.Get(key(groups, old.GroupID)))
	if err := cmp.Or(err, s.needUnused(ctx, tx, old), checkVersion(ifMatch, old.Version)); err != nil {
		return nil, err
	}
	tx.Delete(key(profiles, id))
	tx.Delete(nameKey(old.Name))
	tx.Delete(key(arrivals, id))
	putIDs(tx, old.GroupID, slices.DeleteFunc(ids, func(other string) bool { return other == id }))
	return old, nil
}

// needUnused makes the transaction depend on the profile's having no station.
//
// A commit that puts a station on a profile rewrites the profile's arrival record, without reading
// it. If that happens before the read below, the count has the station; if after, this transaction
// runs again. A counter would do the same, but make all registrations wait for each other.
func (s *Service) needUnused(ctx context.Context, tx *store.Tx, p *Profile) error {
	if err := tx.Load(key(arrivals, p.ID)); err != nil {
		return err
	}
	count, err := s.count(ctx, profileIndex(p.ID))
	if count > 0 {
		return refuse(auth.Invalid, "PROFILE_IN_USE", params{"name": p.Name}, "the profile %q cannot be changed or deleted while a station is on it", p.Name)
	}
	return err
}

func (s *Service) count(ctx context.Context, index store.Collection) (int, error) {
	page, err := s.store.List(ctx, index, store.Range{})
	return page.Total, err
}

func (p *Profile) log(tx *store.Tx, who *auth.Caller, action string) {
	tx.Log(who.Name, store.Change{Action: action, Subject: p.ID, Detail: fmt.Sprintf("name=%q group=%q", p.Name, p.GroupID)})
}

func (s *Service) reader(ctx context.Context) reader {
	return func(k store.Key) ([]byte, error) { return s.store.Get(ctx, k) }
}

func readProfile(read reader, who *auth.Caller, id string) (*Profile, error) {
	p, err := decodeProfile(read(key(profiles, id)))
	if err == nil && (p == nil || !reaches(who, p.GroupID)) {
		err = notFound("PROFILE_NOT_FOUND", "profile", id)
	}
	return p, err
}

// profileNamed returns nil if the caller reaches no profile of that name.
func profileNamed(read reader, who *auth.Caller, name string) (*Profile, error) {
	id, err := read(nameKey(name))
	if id == nil || err != nil {
		return nil, err
	}
	p, err := readProfile(read, who, string(id))
	if auth.NotFound.Is(err) {
		return nil, nil
	}
	return p, err
}

// Profile returns one profile.
func (s *Service) Profile(ctx context.Context, who *auth.Caller, id string) (Profile, error) {
	if err := who.Need(auth.Operator); err != nil {
		return Profile{}, err
	}
	p, err := readProfile(s.reader(ctx), who, id)
	if err != nil {
		return Profile{}, err
	}
	return s.withEditAllowed(ctx, *p)
}

func (s *Service) withEditAllowed(ctx context.Context, p Profile) (Profile, error) {
	count, err := s.count(ctx, profileIndex(p.ID))
	p.EditAllowed = count == 0
	return p, err
}

// Profiles returns all that the caller reaches, by name.
func (s *Service) Profiles(ctx context.Context, who *auth.Caller) ([]Profile, error) {
	reached, err := s.groupsOf(ctx, who)
	if err != nil {
		return nil, err
	}
	var all []Profile
	for _, g := range reached {
		var batch store.Batch
		for _, id := range g.profileIDs {
			batch.Add(profiles, []byte(id))
		}
		if err := s.store.Read(ctx, &batch); err != nil {
			return nil, err
		}
		for i := range g.profileIDs {
			p, err := decodeProfile(batch.Value(i))
			if err != nil {
				return nil, err
			}
			if p == nil || p.GroupID != g.name { // since the group was read
				continue
			}
			if *p, err = s.withEditAllowed(ctx, *p); err != nil {
				return nil, err
			}
			all = append(all, *p)
		}
	}
	slices.SortFunc(all, func(a, b Profile) int { return strings.Compare(a.Name, b.Name) })
	return all, nil
}
