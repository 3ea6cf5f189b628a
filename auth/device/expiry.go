package device

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"
	"time"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/device/internal/credential"
	"github.com/credence/credence/auth/device/internal/tenant"
	"github.com/credence/credence/auth/internal/pack"
	"github.com/credence/credence/store"
)

// recentlyExpired is how long something that has run out is still listed.
const recentlyExpired = 7 * 24 * time.Hour

// Expiry is a credential whose last secret runs out, or a trusted CA that does.
type Expiry struct {
	At time.Time
	// A CA has no DeviceID. Its Type is "trusted-ca", and its AuthID its name.
	DeviceID, Type, AuthID string
}

// Expiring returns a tenant's first expiries, at most limit, from a week ago
// until the given time from now. Its cost does not grow with the tenant.
func (s *Service) Expiring(ctx context.Context, who *auth.Caller, tenantID string, within time.Duration, limit int) ([]Expiry, error) {
	if err := who.NeedIn(tenantID, auth.Provisioner); err != nil {
		return nil, err
	}
	scope := NewScope(tenantID)
	records, err := s.read(ctx, tenantKey(tenantID), scope.gate())
	if err != nil || records[0] == nil {
		return nil, cmp.Or(err, s.missingTenant(tenantID))
	}
	t, _, err := tenant.Decode(records[0])
	if err != nil {
		return nil, err
	}
	var found []Expiry
	for _, ca := range t.TrustedCAs {
		found = append(found, Expiry{At: ca.NotAfter.Time(), Type: "trusted-ca", AuthID: ca.SubjectDN})
	}
	if string(records[1]) == gateOpen {
		page, err := s.store.List(ctx, scope.expiries, store.Range{Limit: limit})
		if err != nil {
			return nil, err
		}
		for _, record := range page.Records {
			r := pack.NewReader(record.Value)
			found = append(found, Expiry{time.UnixMicro(r.Int()).UTC(), string(r.Bytes()), string(r.Bytes()), string(r.Bytes())})
			if err := r.Err(); err != nil {
				return nil, err
			}
		}
	}
	now := s.options.Now()
	found = slices.DeleteFunc(found, func(e Expiry) bool { return e.At.After(now.Add(within)) || e.At.Before(now.Add(-recentlyExpired)) })
	slices.SortStableFunc(found, func(a, b Expiry) int { return a.At.Compare(b.At) })
	return found[:min(len(found), limit)], nil
}

func (s *Scope) expiry(end int64, name credential.Name) store.Key {
	return store.Key{Collection: s.expiries, ID: string(binary.BigEndian.AppendUint64(nil, uint64(end))) + name.Key()}
}

// indexExpiry enters a credential, if it ends. The entry goes by itself.
func (e *edit) indexExpiry(c *credential.Credential) {
	end := c.End()
	if until := time.UnixMicro(end).Add(recentlyExpired); end != credential.Never && until.After(e.now) {
		w := pack.NewWriter()
		w.Int(end)
		w.String(c.DeviceID)
		w.String(c.Type)
		w.String(c.AuthID)
		e.PutUntil(e.scope.expiry(end, c.Name), w, until)
	}
}

// unindexExpiry removes the entry of the credential that is stored under name.
// An outage fails the whole transaction, and a damaged record must not stop its own removal.
func (e *edit) unindexExpiry(name credential.Name) {
	if old, err := e.credential(name); old != nil && err == nil && old.End() != credential.Never {
		e.Delete(e.scope.expiry(old.End(), name))
	}
}
