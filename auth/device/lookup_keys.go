package device

import (
	"cmp"
	"encoding/base64"

	"github.com/credence/credence/auth/device/internal/credential"
	"github.com/credence/credence/store"
)

// KeySource holds elliptic-curve public keys outside the registry. In one tenant, they go before
// the credentials of the types rpk and RawPublicKey.
type KeySource interface {
	// Plan adds to a read the record that authID names, if it can name one.
	Plan(read *store.Batch, authID []byte) (slot int, planned bool)
	// Open takes that record apart. The key is a SubjectPublicKeyInfo.
	Open(record []byte, uncompressed bool) (deviceID string, key []byte, enabled bool, err error)
}

func isKeyType(typ []byte) bool {
	return string(typ) == credential.TypePublicKey || string(typ) == "RawPublicKey"
}

func (l *Lookups) planKey(q *Lookup) {
	if isKeyType(q.request.Type) {
		if slot, planned := l.options.Keys.Plan(&l.first, q.request.AuthID); planned {
			q.keySlot = slot + 1
			// The gate cannot say whether the tenant exists: it is shut while there is no device.
			l.first.Add(tenants, []byte(q.Scope.tenant))
		}
	}
}

// keyRecord returns the source's key in the form of a stored credential, or else the registry's own record.
func (l *Lookups) keyRecord(q *Lookup) ([]byte, error) {
	record, recordErr := l.first.Value(q.keySlot - 1)
	tenant, tenantErr := l.first.Value(q.keySlot)
	if err := cmp.Or(recordErr, tenantErr); err != nil {
		return nil, err
	}
	if record == nil || tenant == nil {
		return l.behindGate(q, q.slot)
	}
	// As elsewhere, the flat dialect shows what was registered, and secrets[] what adapters can use.
	deviceID, key, enabled, err := l.options.Keys.Open(record, !q.Flat)
	secret := credential.Secret{ID: deviceID}
	secret.Members.SetText("key", base64.StdEncoding.EncodeToString(key))
	if !q.Flat {
		secret.Members.SetText("algorithm", "EC")
	}
	return (&credential.Credential{DeviceID: deviceID, Enabled: enabled, Secrets: []credential.Secret{secret}}).Encode(), err
}
