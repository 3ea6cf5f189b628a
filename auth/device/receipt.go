package device

import (
	"bytes"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/internal/pack"
	"github.com/credence/credence/store"
)

// A receipt is the result of a write that may arrive again.
//
// The store does not seal ids, and a body's digest would let a reader of its
// files guess passwords. So a record's id covers the request's identity and its
// device, and the record holds a receipt for each body that came with those.
type receipt struct {
	digest  []byte    // of the operation and the body
	until   int64     // in milliseconds since 1970
	refusal auth.Kind // 0 for success
	text    string
}

const maxReceiptsInRecord = 16

// once makes w's step apply only the first time, and repeat that result afterwards.
func (s *Service) once(scope *Scope, w *Write, st step) step {
	if w.Identity == nil {
		return st
	}
	name := pack.NewWriter()
	name.Bytes(w.Identity)
	name.String(w.DeviceID)
	id, digest := sha256.Sum256(name), sha256.Sum256(append([]byte{byte(w.Operation)}, w.Body...))
	key, apply := store.Key{Collection: scope.receipts, ID: string(id[:])}, st.apply
	st.keys = append(st.keys, key)
	st.apply = func(e *edit) error {
		receipts, err := decodeReceipts(e.Get(key))
		if err != nil {
			return err
		}
		receipts = slices.DeleteFunc(receipts, func(r receipt) bool { return r.until <= e.now.UnixMilli() })
		if i := slices.IndexFunc(receipts, func(r receipt) bool { return bytes.Equal(r.digest, digest[:]) }); i >= 0 {
			return receipts[i].result()
		}
		result := apply(e)
		fresh := receipt{digest: digest[:], until: e.now.Add(s.options.ReceiptLife).UnixMilli()}
		if result != nil {
			// A fault is not recorded, since it fails the whole commit.
			fresh.refusal, fresh.text = auth.Explain(result)
		}
		receipts = append(receipts[max(0, len(receipts)+1-maxReceiptsInRecord):], fresh)
		e.PutUntil(key, encodeReceipts(receipts), time.UnixMilli(fresh.until))
		return result
	}
	return st
}

func (r *receipt) result() error {
	if r.refusal == 0 {
		return nil
	}
	return r.refusal.Errorf("%s", r.text)
}

func encodeReceipts(receipts []receipt) []byte {
	w := pack.NewWriter()
	w.Count(len(receipts))
	for _, r := range receipts {
		w.Bytes(r.digest)
		w.Int(r.until)
		w.Int(int64(r.refusal))
		w.String(r.text)
	}
	return w
}

// decodeReceipts takes the result of a read.
func decodeReceipts(record []byte, err error) ([]receipt, error) {
	if record == nil || err != nil {
		return nil, err
	}
	r := pack.NewReader(record)
	receipts := make([]receipt, r.Count())
	for i := range receipts {
		receipts[i] = receipt{digest: r.Bytes(), until: r.Int(), refusal: auth.Kind(r.Int()), text: string(r.Bytes())}
	}
	return receipts, r.Err()
}
