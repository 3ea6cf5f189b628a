//go:build !race

// The race detector makes sync.Pool drop what it is given.

package device

import "testing"

func TestLookupsDoNotAllocate(t *testing.T) {
	f := newFixture(t)
	for name, q := range everyQuestion(f) {
		var l Lookups
		// A batch costs a transaction of the store, whatever its size.
		small := testing.AllocsPerRun(20, func() { f.askMany(&l, q, 1) })
		large := testing.AllocsPerRun(20, func() { f.askMany(&l, q, 257) })
		if err := l.List[0].Err; (err != nil) != (name == "unknown") {
			t.Errorf("%s: %v", name, err)
		}
		if each := (large - small) / 256; each > 0.1 {
			t.Errorf("%s: %.2f allocations for each look-up", name, each)
		}
	}
}
