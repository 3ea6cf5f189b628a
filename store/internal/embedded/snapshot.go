package embedded

import (
	"bytes"
	"context"
	"runtime/debug"
	"sync"

	bolt "go.etcd.io/bbolt"

	"github.com/credence/credence/store/internal/backend"
)

// maxIdleSnapshots bounds the pool; readers beyond it open a transaction each.
const maxIdleSnapshots = 64

// A snapshot is a read transaction, used by one goroutine at a time.
type snapshot struct {
	tx      *bolt.Tx
	records *bolt.Cursor
	epoch   uint64
}

// get returns the value at key, which is valid while the snapshot is held.
func (s *snapshot) get(key []byte) (value []byte, found bool) {
	at, value := s.records.Seek(key)
	if !bytes.Equal(at, key) {
		return nil, false
	}
	return value, true
}

// snapshotPool keeps read transactions open for as long as nothing is written, which makes a read
// free of allocations. Every write ends them first, so none is ever stale or holds up the writer.
type snapshotPool struct {
	mu        sync.Mutex
	idle      []*snapshot
	suspended bool
	// epoch counts the finished writes.
	epoch uint64
}

// take returns an idle snapshot, or else a new one that has no transaction yet.
func (p *snapshotPool) take() *snapshot {
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := len(p.idle) - 1; last >= 0 {
		s := p.idle[last]
		p.idle = p.idle[:last]
		return s
	}
	return &snapshot{epoch: p.epoch}
}

func (p *snapshotPool) release(s *snapshot) {
	p.mu.Lock()
	keep := !p.suspended && s.epoch == p.epoch && s.records != nil && len(p.idle) < maxIdleSnapshots
	if keep {
		p.idle = append(p.idle, s)
	}
	p.mu.Unlock()
	if !keep {
		_ = s.tx.Rollback() // fails only for a closed transaction
	}
}

func (p *snapshotPool) suspend() {
	p.mu.Lock()
	idle := p.idle
	p.idle, p.suspended = nil, true
	p.mu.Unlock()
	for _, s := range idle {
		_ = s.tx.Rollback()
	}
}

func (p *snapshotPool) resume() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.suspended = false
	p.epoch++
}

// view runs read on a snapshot that holds every acknowledged commit.
func (db *DB) view(ctx context.Context, read func(*snapshot) error) (err error) {
	if err := ctx.Err(); err != nil {
		return backend.Unavailable(err)
	}
	defer catchDamage(&err)
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	s := db.snapshots.take()
	if s.tx == nil {
		if s.tx, err = db.bolt.Begin(false); err != nil {
			return backend.Unavailable(err)
		}
	}
	defer db.snapshots.release(s)
	if s.records == nil {
		s.records = s.tx.Bucket(recordsBucket).Cursor()
	}
	return read(s)
}
