package station

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/go-json-experiment/json"
	"golang.org/x/text/unicode/norm"

	"github.com/credence/credence/auth/internal/pack"
	"github.com/credence/credence/store"
)

// Everything is in one partition, which keeps profile names and canonical ids unique.
const partition = "operator"

var (
	profiles     = store.NewCollection(partition, "profile")      // by id
	profileNames = store.NewCollection(partition, "profile-name") // name -> profile id
	groups       = store.NewCollection(partition, "group")        // group -> the ids of its profiles
	arrivals     = store.NewCollection(partition, "arrival")      // by profile id; see needUnused
	stations     = store.NewCollection(partition, "station")      // by canonical id, so that an adapter needs one read
	stationIDs   = store.NewCollection(partition, "station-id")   // id -> canonical id
)

// An index maps the ids of stations to their canonical ids. No group has a NUL in it.
func groupIndex(group string) store.Collection { return store.NewCollection(partition, "g/"+group) }
func profileIndex(id string) store.Collection  { return store.NewCollection(partition, "p/"+id) }

func statusIndex(group string, status Status) store.Collection {
	return store.NewCollection(partition, "s/"+group+"\x00"+string(status))
}

func tagIndex(group, tag string) store.Collection {
	return store.NewCollection(partition, "t/"+group+"\x00"+composed(tag))
}

func key(c store.Collection, id string) store.Key { return store.Key{Collection: c, ID: id} }

func nameKey(profile string) store.Key { return key(profileNames, composed(profile)) }

// composed is the form in which profile names and tags are compared. Some systems write ö as o and a mark.
func composed(text string) string { return norm.NFC.String(text) }

// reader reads one record, inside a transaction or not.
type reader func(store.Key) ([]byte, error)

// record is a stored station. It repeats its profile's name and group, which cannot change while it is on it.
type record struct {
	Station
	profileID, group string
	uncompressedKey  []byte
}

func (r *record) key() store.Key { return key(stations, string(r.CanonicalID)) }

// entries are the records whose value is the station's canonical id.
func (r *record) entries() []store.Key {
	keys := []store.Key{
		key(stationIDs, r.ID), key(groupIndex(r.group), r.ID), key(profileIndex(r.profileID), r.ID), key(statusIndex(r.group, r.Status), r.ID),
	}
	for _, tag := range r.Tags {
		keys = append(keys, key(tagIndex(r.group, tag), r.ID))
	}
	return keys
}

// writable starts a record with the fields that a caller chooses.
func (r *record) writable() pack.Writer {
	w := pack.NewWriter()
	w.String(r.PrefixID)
	w.Bytes(r.SerialID)
	w.Bytes(r.TechnicalPublicKey)
	w.String(string(r.Status))
	w.String(r.Profile)
	w.Strings(r.Tags)
	return w
}

func (r *record) encode() []byte {
	w := r.writable()
	w.String(r.ID)
	w.String(r.profileID)
	w.String(r.group)
	w.Int(r.ECNumber)
	if bytes.Equal(r.uncompressedKey, r.TechnicalPublicKey) {
		w.Bytes(nil)
	} else {
		w.Bytes(r.uncompressedKey)
	}
	return w
}

// decodeRecord takes the result of a read, and returns nil for an absent record. The record shares value's memory.
func decodeRecord(value []byte, err error) (*record, error) {
	if value == nil || err != nil {
		return nil, err
	}
	r, in := new(record), pack.NewReader(value)
	r.PrefixID, r.SerialID, r.TechnicalPublicKey = string(in.Bytes()), in.Bytes(), in.Bytes()
	r.Status, r.Profile, r.Tags = Status(in.Bytes()), string(in.Bytes()), in.List().Strings()
	r.ID, r.profileID, r.group, r.ECNumber = string(in.Bytes()), string(in.Bytes()), string(in.Bytes()), in.Int()
	if r.uncompressedKey = in.Bytes(); len(r.uncompressedKey) == 0 {
		r.uncompressedKey = r.TechnicalPublicKey
	}
	r.CanonicalID = append([]byte(r.PrefixID), r.SerialID...)
	return r, in.Err()
}

// shown is the station as callers see it.
func (r *record) shown() Station {
	s := r.Station
	s.CanonicalName, s.Version = s.name(), versionOf(r.writable())
	return s
}

// encodeProfile returns the record, and sets the profile's version. EditAllowed is stored as false.
func encodeProfile(p *Profile) ([]byte, error) {
	p.EditAllowed = false
	text, err := json.Marshal(p)
	p.Version = versionOf(text)
	w := pack.NewWriter()
	w.Bytes(text)
	return w, err
}

// decodeProfile takes the result of a read, and returns nil for an absent record.
func decodeProfile(value []byte, err error) (*Profile, error) {
	if value == nil || err != nil {
		return nil, err
	}
	in := pack.NewReader(value)
	text := in.Bytes()
	p := &Profile{Version: versionOf(text)}
	if err := cmp.Or(in.Err(), json.Unmarshal(text, p)); err != nil {
		return nil, fmt.Errorf("%w: a profile: %w", store.ErrCorrupt, err)
	}
	return p, nil
}

// decodeIDs takes the result of a read of a group.
func decodeIDs(value []byte, err error) ([]string, error) {
	if value == nil || err != nil {
		return nil, err
	}
	in := pack.NewReader(value)
	return in.List().Strings(), in.Err()
}

func putIDs(tx *store.Tx, group string, ids []string) {
	if len(ids) == 0 {
		tx.Delete(key(groups, group))
		return
	}
	w := pack.NewWriter()
	w.Strings(ids)
	tx.Put(key(groups, group), w)
}
