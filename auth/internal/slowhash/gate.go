// Package slowhash bounds the password hashing that runs at one time, so that
// a flood of it costs neither all the memory nor all the processors.
package slowhash

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/credence/credence/auth"
)

const (
	maxWaiting = 256
	maxWait    = 10 * time.Second
)

var errBusy = auth.Unavailable.Errorf("too many passwords are waiting to be hashed; try again")

// Gate admits a fixed number of hashes at once, in order of arrival.
type Gate struct {
	slots   chan struct{}
	waiting atomic.Int32
}

// NewGate returns a gate with that many slots, but at least one.
func NewGate(slots int) *Gate {
	return &Gate{slots: make(chan struct{}, max(slots, 1))}
}

// Do runs hash once a slot is free. It fails as [auth.Unavailable] when the
// queue is full or the wait too long.
func (g *Gate) Do(ctx context.Context, hash func()) error {
	if err := g.enter(ctx); err != nil {
		return err
	}
	defer func() { <-g.slots }()
	hash()
	return nil
}

func (g *Gate) enter(ctx context.Context) error {
	defer g.waiting.Add(-1)
	if g.waiting.Add(1) > maxWaiting {
		return errBusy
	}
	select {
	case g.slots <- struct{}{}:
		return nil
	case <-time.After(maxWait):
		return errBusy
	case <-ctx.Done():
		return ctx.Err()
	}
}
