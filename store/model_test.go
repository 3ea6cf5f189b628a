package store_test

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/credence/credence/store"
)

// TestAgainstModel compares random sequences of calls with a map. Pass -rapid.seed for other ones.
func TestAgainstModel(t *testing.T) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		check(t, errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "40"), flag.Set("rapid.nofailfile", "true")))
	}
	onAll(t, func(t *testing.T, f *fixture) {
		runs := 0
		rapid.Check(t, func(t *rapid.T) {
			runs++
			m := &model{fixture: f, partition: fmt.Sprint("run", runs), records: map[store.Key]store.Record{}}
			t.Repeat(map[string]func(*rapid.T){"update": m.update, "get": m.get, "list": m.list, "wait": m.wait})
		})
	})
}

type model struct {
	*fixture
	partition string
	records   map[store.Key]store.Record
}

var modelIDs = rapid.SampledFrom([]string{"", "\x00", "a", "a\x00", "ab", "b", "\xff"})

func (m *model) key(t *rapid.T) store.Key {
	name := rapid.SampledFrom([]string{"c", "c:"}).Draw(t, "collection")
	return store.Key{Collection: store.NewCollection(m.partition, name), ID: modelIDs.Draw(t, "id")}
}

func (m *model) update(t *rapid.T) {
	next := maps.Clone(m.records)
	var steps []func(*store.Tx)
	for range rapid.IntRange(1, 8).Draw(t, "steps") {
		k := m.key(t)
		switch rapid.IntRange(0, 3).Draw(t, "step") {
		case 3:
			delete(next, k)
			steps = append(steps, func(tx *store.Tx) { tx.Delete(k) })
		case 2:
			want := next[k].Value
			steps = append(steps, func(tx *store.Tx) {
				if value, err := tx.Get(k); err != nil || show(value) != show(want) {
					t.Fatalf("tx.Get(%v) = %q, %v; want %q", k, show(value), err, show(want))
				}
			})
		default:
			record := store.Record{ID: k.ID, Value: append([]byte{}, rapid.SliceOfN(rapid.Byte(), 0, 4).Draw(t, "value")...)}
			if life := rapid.IntRange(0, 4).Draw(t, "life"); life > 0 {
				record.Expires = m.now().Add(time.Duration(life) * time.Second)
			}
			next[k] = record
			steps = append(steps, func(tx *store.Tx) { tx.PutUntil(k, record.Value, record.Expires) })
		}
	}
	outcome := rapid.SampledFrom([]error{nil, nil, nil, errors.New("refused")}).Draw(t, "outcome")
	if err := m.Update(t.Context(), m.partition, func(tx *store.Tx) error {
		for _, step := range steps {
			step(tx)
		}
		return outcome
	}); !errors.Is(err, outcome) {
		t.Fatalf("Update = %v; want %v", err, outcome)
	}
	if outcome == nil {
		m.records = next
	}
}

func (m *model) wait(*rapid.T) {
	m.advance(time.Second)
	maps.DeleteFunc(m.records, func(_ store.Key, r store.Record) bool { return r.Expires.Equal(m.now()) })
}

func (m *model) get(t *rapid.T) {
	k := m.key(t)
	if value, err := m.Get(t.Context(), k); err != nil || show(value) != show(m.records[k].Value) {
		t.Fatalf("Get(%v) = %q, %v; want %q", k, show(value), err, show(m.records[k].Value))
	}
}

func (m *model) list(t *rapid.T) {
	from := m.key(t)
	r := store.Range{
		After:   from.ID,
		Offset:  rapid.IntRange(0, 2).Draw(t, "offset"),
		Limit:   rapid.IntRange(0, 8).Draw(t, "limit"),
		Reverse: rapid.Bool().Draw(t, "reverse"),
	}
	order := strings.Compare
	if r.Reverse {
		order = func(a, b string) int { return strings.Compare(b, a) }
	}
	var want store.Page
	for k, record := range m.records {
		if k.Collection == from.Collection {
			if want.Total++; r.After == "" || order(k.ID, r.After) > 0 {
				want.Records = append(want.Records, record)
			}
		}
	}
	slices.SortFunc(want.Records, func(a, b store.Record) int { return order(a.ID, b.ID) })
	want.Records = want.Records[min(r.Offset, len(want.Records)):min(r.Offset+r.Limit, len(want.Records))]
	got, err := m.List(t.Context(), from.Collection, r)
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty(), cmpopts.IgnoreTypes(store.Version{})); diff != "" || err != nil {
		t.Fatalf("List(%+v): %v (-want +got):\n%s", r, err, diff)
	}
}
