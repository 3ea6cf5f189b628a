// Package memo keeps the answers of other servers for a short time.
package memo

import (
	"context"
	"sync"
	"time"
)

// failureAge is how long a failure is repeated, which spares a server that is
// struggling. An older answer never stands in for it.
const failureAge = time.Second

// Fetch asks for an answer, and says for how long it may be kept, counted from
// the question. It must bound its own time.
type Fetch[V any] func(context.Context) (V, time.Duration, error)

type entry[V any] struct {
	done  chan struct{}
	value V
	err   error
	until time.Time // zero while the fetch runs
}

// Table holds a bounded number of answers. It is safe for concurrent use.
type Table[K comparable, V any] struct {
	size int
	now  func() time.Time

	mu      sync.Mutex
	entries map[K]*entry[V]
}

// New returns a table with room for size answers.
func New[K comparable, V any](size int, now func() time.Time) *Table[K, V] {
	return &Table[K, V]{size: size, now: now, entries: map[K]*entry[V]{}}
}

// Get returns the answer for key, and fetches it unless it is fresh. Concurrent
// misses share one fetch, which goes on if the caller that started it leaves.
func (t *Table[K, V]) Get(ctx context.Context, key K, fetch Fetch[V]) (value V, _ error) {
	t.mu.Lock()
	now := t.now()
	e := t.entries[key]
	if e == nil || e.lapsed(now) {
		delete(t.entries, key)
		t.makeRoom(now)
		e = &entry[V]{done: make(chan struct{})}
		t.entries[key] = e
		go t.fill(context.WithoutCancel(ctx), e, now, fetch)
	}
	t.mu.Unlock()
	select {
	case <-e.done:
		return e.value, e.err
	case <-ctx.Done():
		return value, ctx.Err()
	}
}

// Forget drops the answer for key, if there is one and isWrong says so.
func (t *Table[K, V]) Forget(key K, isWrong func(V) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.entries[key]; e != nil && !e.until.IsZero() && isWrong(e.value) {
		delete(t.entries, key)
	}
}

func (e *entry[V]) lapsed(now time.Time) bool { return !e.until.IsZero() && !now.Before(e.until) }

func (t *Table[K, V]) fill(ctx context.Context, e *entry[V], asked time.Time, fetch Fetch[V]) {
	value, maxAge, err := fetch(ctx)
	t.mu.Lock()
	defer t.mu.Unlock()
	e.value, e.err, e.until = value, err, asked.Add(maxAge)
	if err != nil {
		e.until = t.now().Add(failureAge)
	}
	close(e.done)
}

// makeRoom looks at a few arbitrary entries and drops those that have lapsed. In
// a full table it drops one in any case.
func (t *Table[K, V]) makeRoom(now time.Time) {
	looked := 0
	for key, e := range t.entries {
		if e.lapsed(now) || len(t.entries) >= t.size {
			delete(t.entries, key)
		}
		if looked++; looked == 8 {
			return
		}
	}
}
