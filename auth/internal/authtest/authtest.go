// Package authtest is what the tests of the rules share.
package authtest

import (
	"errors"
	"flag"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/store"
)

// Admin may do everything.
var Admin = &auth.Caller{Name: "admin", Roles: []auth.Role{auth.Admin}}

// Clock starts at 2030-01-01T00:00:00Z, and moves only when told to.
type Clock struct{ elapsed atomic.Int64 }

// Now returns the clock's time.
func (c *Clock) Now() time.Time {
	return time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(c.elapsed.Load()))
}

// Advance moves the clock.
func (c *Clock) Advance(by time.Duration) { c.elapsed.Add(int64(by)) }

// Store returns an empty embedded store that is closed with the test.
func Store(t testing.TB, clock *Clock) *store.Store {
	t.Helper()
	st, err := store.Open(t.Context(), store.Options{Dir: t.TempDir(), MasterKey: make([]byte, 32), Now: clock.Now})
	Must(t, err)
	t.Cleanup(func() { Must(t, st.Close()) })
	return st
}

// Must stops the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Refused fails the test unless err is of that kind and its text holds mention.
func Refused(t testing.TB, err error, kind auth.Kind, mention string) {
	t.Helper()
	if !kind.Is(err) || !strings.Contains(err.Error(), mention) {
		t.Errorf("got the error %v, want one of kind %d that mentions %q", err, kind, mention)
	}
}

// Property checks a property on the same inputs in every run. -rapid.seed gives others.
func Property(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		Must(t, errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.nofailfile", "true")))
	}
	rapid.Check(t, property)
}
