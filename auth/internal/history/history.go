// Package history holds the rule for reading a partition's history.
package history

import (
	"context"
	"errors"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/store"
)

// Read gives an administrator a page of entries, newest first, and their
// total. If before is an entry's id, the page starts behind that entry.
func Read(ctx context.Context, st *store.Store, who *auth.Caller, partition string, page auth.Page, before string) ([]store.Entry, int, error) {
	if err := who.Need(auth.Admin); err != nil {
		return nil, 0, err
	}
	if err := page.Check(); err != nil {
		return nil, 0, err
	}
	entries, total, err := st.History(ctx, partition, store.Range{After: before, Offset: page.Offset, Limit: page.Size, Reverse: true})
	if errors.Is(err, store.ErrBadCursor) {
		err = auth.Invalid.Errorf("before is not the id of a history entry")
	}
	return entries, total, err
}
