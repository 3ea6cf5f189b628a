// Package jsonrec reads and writes the records that are stored as JSON.
package jsonrec

import (
	"context"
	"errors"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/store"
)

// Decode takes the result of a read, and returns nil for an absent record.
func Decode[T any](value []byte, err error) (*T, error) {
	if value == nil || err != nil {
		return nil, err
	}
	record := new(T)
	if err := json.Unmarshal(value, record); err != nil {
		return nil, errors.Join(store.ErrCorrupt, err)
	}
	return record, nil
}

// Existing is Decode for a record that has to be there. The refusal calls it by noun.
func Existing[T any](noun string, value []byte, err error) (*T, error) {
	record, err := Decode[T](value, err)
	if record == nil && err == nil {
		err = auth.NotFound.Errorf("no such %s", noun)
	}
	return record, err
}

// Put stores a record until expires, or for good if that is zero.
func Put[T any](tx *store.Tx, key store.Key, record *T, expires time.Time) error {
	value, err := json.Marshal(record)
	if err == nil {
		tx.PutUntil(key, value, expires)
	}
	return err
}

// List returns what show makes of a page of records, in the order of their ids,
// and how many the collection has. read decodes one, as Existing does.
func List[R, T any](ctx context.Context, st *store.Store, c store.Collection, page auth.Page,
	read func([]byte, error) (R, error), show func(R) T,
) ([]T, int, error) {
	if err := page.Check(); err != nil {
		return nil, 0, err
	}
	stored, err := st.List(ctx, c, store.Range{Offset: page.Offset, Limit: page.Size})
	if err != nil {
		return nil, 0, err
	}
	list := make([]T, len(stored.Records))
	for i, item := range stored.Records {
		record, err := read(item.Value, nil)
		if err != nil {
			return nil, 0, err
		}
		list[i] = show(record)
	}
	return list, stored.Total, nil
}
