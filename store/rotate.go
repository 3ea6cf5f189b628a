package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/credence/credence/store/internal/backend"
	"github.com/credence/credence/store/internal/seal"
)

const (
	// A second pass normally finds nothing. More than a few mean that someone writes with the previous key.
	maxPasses = 5
	// maxResealBytes is the size at which a commit takes no more records.
	maxResealBytes = 4 << 20
)

// ErrNoPreviousKey reports a rotation of a store that was opened with one key.
var ErrNoPreviousKey = errors.New("there is no previous master key to rotate from")

// A Rotation counts what [Store.RotateKey] has done.
type Rotation struct {
	// Checked counts a record once in each pass.
	Checked, Resealed int
	// Damaged records open with neither key, and stay as they are.
	Damaged int
}

func (s *Store) adviseOnKeys(ctx context.Context) {
	switch {
	case s.keys.needsPrevious():
		s.log.WarnContext(ctx, "the store still needs the previous master key; once every replica has both keys, run `credence master-key rotate`")
	case s.keys.previous != nil:
		s.log.InfoContext(ctx, "the store does not need the previous master key; remove previous_master_key")
	}
}

// RotateKey seals every record and history entry with the master key, while the store is in use.
// Every replica must have both keys by then. Once it succeeds, the store opens without the previous
// key. After a failure it can be run again. An error from progress, which is called often, ends it.
func (s *Store) RotateKey(ctx context.Context, progress func(Rotation) error) (Rotation, error) {
	k := s.keys
	if k.previous == nil {
		return Rotation{}, ErrNoPreviousKey
	}
	r := &rotator{store: s, progress: progress}
	view, err := k.refresh(ctx)
	if err != nil {
		return r.Rotation, err
	}
	format, switching := view.format, slices.Contains(view.proven, k.previous)
	if view.proven[0] != k.master {
		format = formatRecord(k.master, k.previous)
		if err := k.replace(ctx, view.format, format); err != nil {
			return r.Rotation, err
		}
	}
	if switching {
		if err := r.settle(ctx); err != nil {
			return r.Rotation, err
		}
	}
	if err := s.backend.Reindex(ctx); err != nil {
		return r.Rotation, err
	}
	for range maxPasses {
		r.found, r.Damaged = false, 0
		err := backend.EachPartition(ctx, s.backend, func(tag string) error {
			return backend.EachPage(ctx, s.backend, tag, s.now().UnixMilli(), func(prefix string, items []backend.Item) error {
				return r.resealPage(ctx, tag, prefix, items)
			})
		})
		if err == nil && !r.found {
			return r.Rotation, k.replace(ctx, format, formatRecord(k.master))
		}
		if err != nil {
			return r.Rotation, err
		}
	}
	return r.Rotation, fmt.Errorf("%w: after %d passes, records are still being sealed with the previous key", ErrConflict, maxPasses)
}

type rotator struct {
	Rotation
	store    *Store
	progress func(Rotation) error
	// found says that this pass has met a record of the previous key.
	found   bool
	scratch []byte
}

// settle waits until no replica seals with the previous key any more.
func (r *rotator) settle(ctx context.Context) error {
	for end := time.Now().Add(r.store.keys.settling); time.Now().Before(end); {
		if err := r.progress(r.Rotation); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return backend.Unavailable(ctx.Err())
		case <-time.After(min(time.Until(end), time.Second)):
		}
	}
	return nil
}

func (r *rotator) resealPage(ctx context.Context, tag, prefix string, items []backend.Item) error {
	k, commit, size := r.store.keys, backend.Commit{Tag: tag}, 0
	for _, item := range items {
		if r.Checked++; item.Value == nil || k.master.Made(item.Value) {
			continue
		}
		key := prefix + item.ID
		value, expiry, err := k.previous.Open([]byte(key), item.Value, &r.scratch)
		if err != nil {
			r.Damaged++
			r.store.log.ErrorContext(ctx, "a damaged record cannot be sealed anew", "record", fmt.Sprintf("%.200q", key), "error", err)
			continue
		}
		r.found = true
		commit.Checks = append(commit.Checks, backend.Check{Key: key, Head: seal.Head(item.Value)})
		commit.Writes = append(commit.Writes, backend.Write{Key: key, Prefix: prefix, Value: k.master.Seal(key, value, expiry), Expiry: expiry})
		if size += len(value); size >= maxResealBytes {
			if err := r.commit(ctx, commit); err != nil {
				return err
			}
			commit, size = backend.Commit{Tag: tag}, 0
		}
	}
	if err := r.commit(ctx, commit); err != nil {
		return err
	}
	return r.progress(r.Rotation)
}

// commit halves what conflicts. A record that has changed is left to the next pass.
func (r *rotator) commit(ctx context.Context, c backend.Commit) error {
	if len(c.Writes) == 0 {
		return nil
	}
	err := r.store.commit(ctx, &c)
	if err == nil {
		r.Resealed += len(c.Writes)
	}
	if !errors.Is(err, ErrConflict) {
		return err
	}
	half := len(c.Writes) / 2
	if half == 0 {
		return nil
	}
	if err := r.commit(ctx, backend.Commit{Tag: c.Tag, Checks: c.Checks[:half], Writes: c.Writes[:half]}); err != nil {
		return err
	}
	return r.commit(ctx, backend.Commit{Tag: c.Tag, Checks: c.Checks[half:], Writes: c.Writes[half:]})
}
