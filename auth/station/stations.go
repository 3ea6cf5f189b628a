package station

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"

	"github.com/google/uuid"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/store"
)

// CreateStation registers a station on one of the caller's profiles.
func (s *Service) CreateStation(ctx context.Context, who *auth.Caller, given Station) (Station, error) {
	created, err := s.save(ctx, who, given, func(*store.Tx) (*record, error) { return nil, nil })
	s.registrations.WithLabelValues(statusOf(err)).Inc()
	return created, err
}

// UpdateStation replaces a station, which keeps its id and its count of enrolments.
// ifMatch, unless nil, lists the versions that it may replace.
func (s *Service) UpdateStation(ctx context.Context, who *auth.Caller, id string, given Station, ifMatch []string) (Station, error) {
	return s.save(ctx, who, given, func(tx *store.Tx) (*record, error) { return readStation(tx.Get, who, id, ifMatch) })
}

// save stores a station in place of the one that replaced finds, if any.
func (s *Service) save(ctx context.Context, who *auth.Caller, given Station, replaced func(*store.Tx) (*record, error)) (saved Station, _ error) {
	checked, invalidErr := newRecord(given)
	err := s.change(ctx, who, func(tx *store.Tx) error {
		old, err := replaced(tx)
		if err := cmp.Or(err, invalidErr); err != nil {
			return err
		}
		r, err := place(tx, who, *checked, old)
		if err == nil {
			write(tx, who, r, old)
			saved = r.shown()
		}
		return err
	})
	return saved, err
}

// place completes the record that is to follow old, which is nil for a new station. It writes nothing.
func place(tx *store.Tx, who *auth.Caller, r record, old *record) (*record, error) {
	if err := tx.Load(nameKey(r.Profile), r.key()); err != nil {
		return nil, err
	}
	profile, err := profileNamed(tx.Get, who, r.Profile)
	if err != nil {
		return nil, err
	}
	if profile == nil {
		return nil, refuse(auth.Invalid, "UNKNOWN_PROFILE", params{"profile": r.Profile}, "the caller's groups have no profile named %q", r.Profile)
	}
	r.Profile, r.profileID, r.group = profile.Name, profile.ID, profile.GroupID
	if old == nil || !bytes.Equal(old.CanonicalID, r.CanonicalID) {
		if holder, err := tx.Get(r.key()); holder != nil || err != nil {
			return nil, cmp.Or(err, r.taken(""))
		}
	}
	if old != nil {
		r.ID, r.ECNumber, r.Status = old.ID, old.ECNumber, cmp.Or(r.Status, old.Status)
		return &r, nil
	}
	id, err := uuid.NewV7() // which sorts by time, so that a new station joins the end of its lists
	r.ID, r.Status = id.String(), cmp.Or(r.Status, Registered)
	return &r, err
}

// taken says nothing of the other station, which may be another group's.
func (r *record) taken(advice string) error {
	about := params{"canonicalId": base64.StdEncoding.EncodeToString(r.CanonicalID)}
	return refuse(auth.Invalid, "CANONICAL_ID_TAKEN", about, "another station has the canonical id of %q%s", r.name(), advice)
}

// write stores r and its index entries in place of those of old, which may be nil.
func write(tx *store.Tx, who *auth.Caller, r, old *record) {
	action := "station.create"
	if old != nil {
		action = "station.update"
		erase(tx, old)
	}
	tx.Put(r.key(), r.encode())
	for _, entry := range r.entries() {
		tx.Put(entry, r.CanonicalID)
	}
	tx.Put(key(arrivals, r.profileID), nil)
	r.log(tx, who, action)
}

func erase(tx *store.Tx, r *record) {
	for _, k := range append(r.entries(), r.key()) {
		tx.Delete(k)
	}
}

// log has the start of the key's digest, so that the history shows when a key was replaced.
func (r *record) log(tx *store.Tx, who *auth.Caller, action string) {
	digest := sha256.Sum256(r.TechnicalPublicKey)
	detail := fmt.Sprintf("name=%q status=%s profile=%q key=%x ecNumber=%d", r.name(), r.Status, r.Profile, digest[:8], r.ECNumber)
	tx.Log(who.Name, store.Change{Action: action, Subject: r.ID, Detail: detail})
}

// DeleteStation removes a station, and frees its canonical id.
func (s *Service) DeleteStation(ctx context.Context, who *auth.Caller, id string, ifMatch []string) error {
	return s.change(ctx, who, func(tx *store.Tx) error {
		old, err := readStation(tx.Get, who, id, ifMatch)
		if err == nil {
			erase(tx, old)
			old.log(tx, who, "station.delete")
		}
		return err
	})
}

// Station returns one station.
func (s *Service) Station(ctx context.Context, who *auth.Caller, id string) (found Station, _ error) {
	// The transaction writes nothing. It keeps a change of the canonical id from falling between the two reads.
	err := s.change(ctx, who, func(tx *store.Tx) error {
		r, err := readStation(tx.Get, who, id, nil)
		if err == nil {
			found = r.shown()
		}
		return err
	})
	return found, err
}

func readStation(read reader, who *auth.Caller, id string, ifMatch []string) (*record, error) {
	var r *record
	canonicalID, err := read(key(stationIDs, id))
	if canonicalID != nil {
		r, err = decodeRecord(read(key(stations, string(canonicalID))))
	}
	if err != nil {
		return nil, err
	}
	if r == nil || !reaches(who, r.group) {
		return nil, notFound("STATION_NOT_FOUND", "station", id)
	}
	return r, checkVersion(ifMatch, versionOf(r.writable()))
}

// Enrolment is what an enrolment authority needs to check a station's request and to issue its certificate.
type Enrolment struct {
	ID                 string `json:"id"`
	CanonicalName      string `json:"canonicalName"`
	CanonicalID        []byte `json:"canonicalId"`
	TechnicalPublicKey []byte `json:"technicalPublicKey"`
	// UncompressedPublicKey is the same key with both coordinates of its point.
	UncompressedPublicKey []byte `json:"uncompressedPublicKey"`
	// ECNumber includes this enrolment.
	ECNumber int64   `json:"ecNumber"`
	Profile  Profile `json:"profile"`
}

// Enrol counts one enrolment of an activated station.
func (s *Service) Enrol(ctx context.Context, who *auth.Caller, id string) (granted Enrolment, _ error) {
	err := s.change(ctx, who, func(tx *store.Tx) error {
		r, err := readStation(tx.Get, who, id, nil)
		if err != nil {
			return err
		}
		if r.Status != Activated {
			return refuse(auth.Invalid, "STATION_NOT_ACTIVATED", params{"status": string(r.Status)}, "the station is %s, and must be %s to enrol", r.Status, Activated)
		}
		profile, err := readProfile(tx.Get, who, r.profileID)
		if err != nil {
			return err
		}
		r.ECNumber++
		tx.Put(r.key(), r.encode())
		r.log(tx, who, "station.enrol")
		granted = Enrolment{r.ID, r.name(), r.CanonicalID, r.TechnicalPublicKey, r.uncompressedKey, r.ECNumber, *profile}
		return nil
	})
	s.enrolments.WithLabelValues(statusOf(err)).Inc()
	return granted, err
}
