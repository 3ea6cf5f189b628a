// Package throttle limits the guessing of passwords, and spares the slow hash of
// one that was just verified.
package throttle

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/credence/credence/auth"
)

// A budget allows a burst of failed sign-ins, then one in each interval.
type budget struct {
	burst    int
	interval time.Duration
}

var (
	// perName stops guessing. It counts for each address, so that nobody can
	// lock an account out from elsewhere.
	perName = budget{burst: 10, interval: 6 * time.Second}
	// perAddress stops one address from filling the hash queue by changing the
	// name. Passwords that were just verified pass it.
	perAddress = budget{burst: 100, interval: 200 * time.Millisecond}
)

const (
	rememberFor = 10 * time.Minute // after a verified password's last use
	maxEntries  = 100_000          // in each table
)

var errThrottled = auth.Throttled.Errorf("too many failed sign-ins; try again in %d seconds", int(perName.interval.Seconds()))

// Attempt is a password that somebody offers for a name, and the stored hash
// that it has to match.
type Attempt struct {
	Name, Hash, Password string
	From                 netip.Addr
	// Shared says that strangers share the address, as behind a proxy. It then
	// has a budget for each name, but none as a whole.
	Shared bool
}

// source is who is trying: an address as a whole, or with one account name.
type source struct {
	network netip.Prefix
	name    string
	named   bool
}

// digest stands for a name, a stored hash and a password, under a key that
// never leaves this process.
type digest [sha256.Size]byte

// flight is a verification under way. Equal attempts wait for it instead of
// starting their own, as when a fleet of adapters reconnects.
type flight struct {
	done  chan struct{}
	right bool
	err   error
}

// Attempts throttles failed sign-ins and remembers verified passwords.
type Attempts struct {
	now func() time.Time
	key string

	mu       sync.Mutex
	debts    deadlines[source] // when each source's budget will be whole again
	verified deadlines[digest]
	flights  map[digest]*flight
}

// New returns empty tables that go by the clock now.
func New(now func() time.Time) *Attempts {
	return &Attempts{now: now, key: rand.Text(), debts: deadlines[source]{}, verified: deadlines[digest]{}, flights: map[digest]*flight{}}
}

// Try reports whether the attempt's password is right, calling verify unless
// that is known. An attempt is charged before it is verified and refunded if
// it was right, so that parallel guesses get no more than the budget.
func (a *Attempts) Try(ctx context.Context, at Attempt, verify func() (bool, error)) (bool, error) {
	mac := hmac.New(sha256.New, []byte(a.key))
	_, _ = fmt.Fprintf(mac, "%d:%s%s\x00%s", len(at.Name), at.Name, at.Hash, at.Password) // a hash never fails
	id := digest(mac.Sum(nil))
	address := source{network: network(at.From)}
	named := source{network: address.network, name: at.Name, named: true}
	charge := perAddress.interval
	if at.Shared {
		charge = 0
	}

	a.mu.Lock()
	now := a.now()
	running := a.flights[id]
	switch {
	// This comes first: if a known password passed a spent budget, guesses
	// against it would be unlimited, and fast.
	case a.spent(named, perName, now):
		a.mu.Unlock()
		return false, errThrottled
	case a.verified[id].After(now):
		a.verified[id] = now.Add(rememberFor)
		a.mu.Unlock()
		return true, nil
	case running != nil:
		a.mu.Unlock()
		select {
		case <-running.done:
			return running.right, running.err
		case <-ctx.Done():
			return false, ctx.Err()
		}
	case !at.Shared && a.spent(address, perAddress, now):
		a.mu.Unlock()
		return false, errThrottled
	}
	f := &flight{done: make(chan struct{})}
	a.flights[id] = f
	a.debts.extend(named, perName.interval, now)
	a.debts.extend(address, charge, now)
	a.mu.Unlock()

	f.right, f.err = verify()

	a.mu.Lock()
	defer a.mu.Unlock()
	now = a.now()
	delete(a.flights, id)
	close(f.done)
	if f.right {
		a.verified.extend(id, rememberFor, now)
		a.debts.extend(address, -charge, now)
	}
	// An attempt that was never checked, as when the hashes' queue is full, tells a guesser nothing.
	if f.right || f.err != nil {
		a.debts.extend(named, -perName.interval, now)
	}
	return f.right, f.err
}

func (a *Attempts) spent(s source, b budget, now time.Time) bool {
	return a.debts[s].Sub(now) > time.Duration(b.burst-1)*b.interval
}

// network is the part of an address that one party can be taken to hold.
func network(address netip.Addr) netip.Prefix {
	address = address.Unmap().WithZone("")
	prefix, _ := address.Prefix(min(address.BitLen(), 64)) // the length is in range
	return prefix
}

// deadlines is a bounded table whose entries lapse.
type deadlines[K comparable] map[K]time.Time

// extend moves an entry's deadline, counting from now if it has lapsed. A full
// table drops whichever of a few arbitrary entries lapses first.
func (d deadlines[K]) extend(key K, by time.Duration, now time.Time) {
	deadline, held := d[key]
	if deadline.Before(now) {
		deadline = now
	}
	if deadline = deadline.Add(by); !deadline.After(now) {
		delete(d, key)
		return
	}
	if !held && len(d) >= maxEntries {
		var first K
		looked := 0
		for candidate, at := range d {
			if looked == 0 || at.Before(d[first]) {
				first = candidate
			}
			if looked++; looked == 8 {
				break
			}
		}
		delete(d, first)
	}
	d[key] = deadline
}
