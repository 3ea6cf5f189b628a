package throttle

import (
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/internal/authtest"
)

// guesser makes attempts in which only the password "right" verifies.
type guesser struct {
	t      *testing.T
	clock  authtest.Clock
	table  *Attempts
	hashes atomic.Int32
	shared bool
	hold   chan struct{} // if set, each hash waits for it
}

func newGuesser(t *testing.T) *guesser {
	g := &guesser{t: t}
	g.table = New(g.clock.Now)
	return g
}

func (g *guesser) try(name, password, from string) string {
	right, err := g.table.Try(g.t.Context(), Attempt{name, "hash", password, netip.MustParseAddr(from), g.shared}, func() (bool, error) {
		if g.hashes.Add(1); g.hold != nil {
			<-g.hold
		}
		return password == "right", nil
	})
	if auth.Throttled.Is(err) {
		return "throttled"
	}
	return fmt.Sprint(right)
}

func (g *guesser) want(result, name, password, from string) {
	g.t.Helper()
	if got := g.try(name, password, from); got != result {
		g.t.Fatalf("%s with %q from %s: %s, want %s", name, password, from, got, result)
	}
}

func TestGuessingIsThrottledOnlyWhereItHappens(t *testing.T) {
	g := newGuesser(t)
	g.want("true", "a", "right", "2001:db8::1")
	for i := range perName.burst {
		g.want("false", "a", fmt.Sprint(i), fmt.Sprintf("2001:db8::%d", i))
	}
	g.want("throttled", "a", "right", "2001:db8::1") // or it would be an oracle
	g.want("true", "a", "right", "2001:db8:0:1::1")
	g.want("true", "b", "right", "2001:db8::1")
	g.clock.Advance(perName.interval)
	g.want("false", "a", "wrong", "2001:db8::1")
	g.want("throttled", "a", "wrong", "2001:db8::1")
	g.clock.Advance(perName.interval)
	g.want("true", "a", "right", "2001:db8::1")
}

func TestChangingTheNameDoesNotEscapeTheThrottle(t *testing.T) {
	g := newGuesser(t)
	g.want("true", "adapter", "right", "192.0.2.1")
	for i := range perAddress.burst {
		g.want("false", fmt.Sprint(i), "wrong", "::ffff:192.0.2.1")
	}
	g.want("throttled", "another", "wrong", "192.0.2.1")
	g.want("true", "adapter", "right", "192.0.2.1")
	g.want("false", "another", "wrong", "192.0.2.2")
}

func TestASharedAddressIsThrottledOnlyByName(t *testing.T) {
	g := newGuesser(t)
	g.shared = true
	for i := range 2 * perAddress.burst {
		g.want("false", fmt.Sprint(i/perName.burst), "wrong", "192.0.2.1")
	}
	g.want("throttled", "0", "right", "192.0.2.1")
	g.want("true", "another", "right", "192.0.2.1")
	g.shared = false
	g.want("false", "a third", "wrong", "192.0.2.1")
}

func TestAVerifiedPasswordIsNotHashedAgainForAWhile(t *testing.T) {
	g := newGuesser(t)
	for range 3 * perAddress.burst {
		g.want("true", "a", "right", "192.0.2.1")
	}
	g.clock.Advance(rememberFor)
	g.want("true", "a", "right", "192.0.2.1")
	if g.hashes.Load() != 2 {
		t.Errorf("%d hashes, want 2", g.hashes.Load())
	}
}

func TestParallelAttempts(t *testing.T) {
	for name, c := range map[string]struct {
		password         func(i int) string
		hashes, admitted int
	}{
		"a fleet shares one hash":     {func(int) string { return "right" }, 1, 50},
		"guesses get only the budget": {func(i int) string { return fmt.Sprint(i) }, perName.burst, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g := newGuesser(t)
				g.hold = make(chan struct{})
				var admitted atomic.Int32
				for i := range 50 {
					go func() {
						if g.try("a", c.password(i), "192.0.2.1") == "true" {
							admitted.Add(1)
						}
					}()
				}
				synctest.Wait()
				close(g.hold)
				synctest.Wait()
				if int(g.hashes.Load()) != c.hashes || int(admitted.Load()) != c.admitted {
					t.Errorf("%d hashes and %d sign-ins, want %d and %d", g.hashes.Load(), admitted.Load(), c.hashes, c.admitted)
				}
			})
		})
	}
}

func TestTablesAreBounded(t *testing.T) {
	table, now := deadlines[int]{}, time.Now()
	table.extend(-1, time.Hour, now)
	for i := range maxEntries + 1000 {
		table.extend(i, time.Second, now)
	}
	if _, kept := table[-1]; len(table) != maxEntries || !kept {
		t.Errorf("%d entries, the longest debt kept: %t", len(table), kept)
	}
}
