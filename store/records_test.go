package store_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/credence/credence/store"
)

func TestBatchReadsAcrossPartitions(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		other := store.NewCollection("q", "things")
		f.put("a", "in p")
		f.write(func(tx *store.Tx) { tx.Put(key("empty"), nil) })
		check(t, f.try("q", func(tx *store.Tx) { tx.Put(store.Key{Collection: other, ID: "a"}, []byte("in q")) }))

		var b store.Batch
		check(t, f.Read(t.Context(), &b))
		id := []byte("a")
		b.Add(things, id)
		b.Add(other, id)
		id[0] = 'b'
		b.Add(things, id)
		b.Add(things, make([]byte, 1<<16))
		b.Add(things, []byte("empty"))
		b.Add(store.Collection{}, []byte("c{p}things:a"))
		b.Add(other, []byte("a"))
		_, err := b.Value(0)
		wantError(t, "Value before Read", err, store.ErrUnavailable)
		for range 2 {
			check(t, f.Read(t.Context(), &b))
			for i, want := range []string{"in p", "in q", absent, absent, "", absent, "in q"} {
				value, err := b.Value(i)
				if err != nil || show(value) != want || (b.Version(i) == store.Version{}) != (want == absent) {
					t.Errorf("key %d = %q, %v, version %v; want %q", i, show(value), err, b.Version(i), want)
				}
			}
		}

		before := b.Version(0)
		f.put("a", "in p")
		b.Reset()
		i := b.Add(things, []byte("a"))
		check(t, f.Read(t.Context(), &b))
		if i != 0 || b.Version(i) == before {
			t.Errorf("after Reset and a rewrite: index %d, version %v; want 0 and a new version", i, b.Version(i))
		}
		page, err := f.List(t.Context(), things, store.Range{Limit: 1})
		if err != nil || page.Records[0].Version != b.Version(i) {
			t.Errorf("List = %v, %v; want version %v", page, err, b.Version(i))
		}
	})
}

func TestListPages(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		f.wantList(store.Range{Limit: 5, Reverse: true}, 0)
		f.write(func(tx *store.Tx) {
			for _, id := range []string{"b", "\xff", "a\x00", "a", "B"} {
				tx.Put(key(id), nil)
			}
		})
		for range 2 { // first alone in the store, then between neighbours
			f.wantList(store.Range{}, 5)
			f.wantList(store.Range{Limit: 1000}, 5, "B", "a", "a\x00", "b", "\xff")
			f.wantList(store.Range{Limit: 2, After: "a"}, 5, "a\x00", "b")
			f.wantList(store.Range{Limit: 2, After: "aa", Offset: 1}, 5, "\xff")
			f.wantList(store.Range{Limit: 2, Reverse: true}, 5, "\xff", "b")
			f.wantList(store.Range{Limit: 9, Reverse: true, After: "b", Offset: 1}, 5, "a", "B")
			f.wantList(store.Range{Limit: 1, Reverse: true, After: strings.Repeat("\xff", 1<<16)}, 5, "\xff")
			f.wantList(store.Range{Limit: 1, Reverse: true, After: "B"}, 5)
			f.wantList(store.Range{Limit: 1, After: "a", Offset: math.MaxInt}, 5)
			f.write(func(tx *store.Tx) {
				for _, name := range []string{"thing", "things2", "things;", "thingz"} {
					tx.Put(store.Key{Collection: store.NewCollection("p", name), ID: "x"}, nil)
				}
			})
		}
		for _, r := range []store.Range{{Limit: 1001}, {Limit: -1}, {Offset: -1}} {
			if _, err := f.List(t.Context(), things, r); err == nil {
				t.Errorf("List(%+v) succeeded", r)
			}
		}
	})
}

func TestHostileNamesStayApart(t *testing.T) {
	names := []string{"", "%", "%h", "%25", "a", "a:", ":a", "{a}", "}", "{", "a}a", "#", "a#", "a@", "*", "\x00", "\xff", "é/ \r\n"}
	ids := []string{"", ":", "a:", "}a:", "\x00", "*", "[", "(", "-", "+", "\r\n$-1\r\n"}
	onAll(t, func(t *testing.T, f *fixture) {
		for _, partition := range names {
			check(t, f.try(partition, func(tx *store.Tx) {
				tx.Log(partition, store.Change{})
				for _, name := range names {
					for _, id := range ids {
						tx.Put(store.Key{Collection: store.NewCollection(partition, name), ID: id}, fmt.Appendf(nil, "%q%q%q", partition, name, id))
					}
				}
			}))
		}
		sorted := slices.Sorted(slices.Values(names))
		if diff := cmp.Diff(sorted, slices.Sorted(slices.Values(f.partitions()))); diff != "" {
			t.Errorf("partitions (-want +got):\n%s", diff)
		}
		for _, partition := range names {
			if got, err := f.Collections(t.Context(), partition); err != nil || !slices.Equal(got, sorted) {
				t.Errorf("Collections(%q) = %q, %v; want %q", partition, got, err, sorted)
			}
			if entries, total, err := f.History(t.Context(), partition, store.Range{Limit: 9}); err != nil || total != 1 || entries[0].Actor != partition {
				t.Errorf("History(%q) = %v, %d, %v", partition, entries, total, err)
			}
			for _, name := range names {
				page, err := f.List(t.Context(), store.NewCollection(partition, name), store.Range{Limit: 100})
				if err != nil || page.Total != len(ids) || len(page.Records) != len(ids) {
					t.Fatalf("List(%q, %q) = %v, %v", partition, name, page, err)
				}
				for _, record := range page.Records {
					if want := fmt.Sprintf("%q%q%q", partition, name, record.ID); string(record.Value) != want {
						t.Errorf("record %s holds %s", want, record.Value)
					}
				}
			}
		}
	})
}

func TestLimits(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		name, value := strings.Repeat("{", 1024), strings.Repeat("v", 1<<20)
		largest := store.Key{Collection: store.NewCollection(name, name), ID: strings.Repeat("i", 4096)}
		check(t, f.try(name, func(tx *store.Tx) { tx.PutUntil(largest, []byte(value), epoch.Add(time.Hour)) }))
		f.want(largest, value)

		for what, write := range map[string]func(*store.Tx){
			"id":    func(tx *store.Tx) { tx.Put(key(largest.ID+"i"), nil) },
			"value": func(tx *store.Tx) { tx.Put(key("b"), make([]byte, 1<<20+1)) },
			"name":  func(tx *store.Tx) { tx.Put(store.Key{Collection: store.NewCollection("p", name+"n")}, nil) },
			"text":  func(tx *store.Tx) { tx.Log("me", store.Change{Detail: strings.Repeat(value, 8)}) },
			"writes": func(tx *store.Tx) {
				for i := range 20_000 {
					tx.Put(key(fmt.Sprint(i)), nil)
				}
			},
			"bytes": func(tx *store.Tx) {
				for i := range 64 {
					tx.Put(key(fmt.Sprint(i)), []byte(value))
				}
			},
		} {
			wantError(t, what, f.try("p", func(tx *store.Tx) { tx.Put(key("a"), nil); write(tx) }), store.ErrTooLarge)
		}
		wantError(t, "partition", f.try(name+"n", func(tx *store.Tx) { tx.Log("me", store.Change{}) }), store.ErrTooLarge)
		var b store.Batch
		for range 100_001 {
			b.Add(things, nil)
		}
		wantError(t, "keys", f.Read(t.Context(), &b), store.ErrTooLarge)
		f.wantList(store.Range{Limit: 9}, 0)
	})
}

func TestLargestCommitAndItsSweep(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		keys := make([]store.Key, 20_000)
		for i := range keys {
			keys[i] = key(fmt.Sprintf("%05d", i))
		}
		check(t, f.Update(t.Context(), "p", func(tx *store.Tx) error {
			err := tx.Load(keys...)
			for i, k := range keys {
				tx.PutUntil(k, []byte(k.ID), epoch.Add(time.Duration(1+i/2500)*time.Hour))
			}
			return err
		}))
		f.wantList(store.Range{Offset: 19_998, Limit: 9}, 20_000, "19998", "19999")
		f.advance(time.Hour)
		f.wantList(store.Range{Limit: 1}, 17_500, "02500")
		f.write(func(tx *store.Tx) {
			for _, k := range keys[:19_999] {
				tx.Delete(k)
			}
		})
		f.wantList(store.Range{Limit: 9}, 1, "19999")
	})
}

func TestExpiredMeansAbsent(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		hour := epoch.Add(time.Hour)
		f.write(func(tx *store.Tx) {
			for _, id := range []string{"a", "extended", "kept", "past"} {
				tx.PutUntil(key(id), []byte("v"), hour)
			}
			tx.PutUntil(key("far"), []byte("v"), time.Unix(1<<50, 0))
		})
		f.write(func(tx *store.Tx) {
			tx.PutUntil(key("extended"), []byte("v"), hour.Add(time.Hour))
			tx.Put(key("kept"), []byte("v"))
			tx.PutUntil(key("past"), []byte("v"), time.Unix(0, 0))
		})
		f.advance(time.Hour - time.Nanosecond)
		f.want(key("past"), absent)
		page, err := f.List(t.Context(), things, store.Range{Limit: 9})
		if err != nil || page.Total != 4 || !page.Records[0].Expires.Equal(hour) || !page.Records[3].Expires.IsZero() {
			t.Fatalf("List = %v, %v", page, err)
		}

		f.advance(time.Nanosecond)
		f.want(key("a"), absent)
		var b store.Batch
		b.Add(things, []byte("a"))
		if err := f.Read(t.Context(), &b); err != nil || b.Version(0) != (store.Version{}) {
			t.Errorf("version of an expired record = %v, %v", b.Version(0), err)
		}
		f.wantList(store.Range{Offset: 1, Limit: 9}, 3, "far", "kept")

		var seen []string
		check(t, f.Update(t.Context(), "p", func(tx *store.Tx) error {
			value, err := tx.Get(key("extended"))
			seen = append(seen, show(value))
			f.advance(time.Hour)
			tx.Put(key("extended"), []byte("new"))
			return err
		}))
		if !slices.Equal(seen[:2], []string{"v", absent}) {
			t.Errorf("a transaction whose record expired under it saw %q", seen)
		}
		f.wantList(store.Range{Limit: 9}, 3, "extended", "far", "kept")
	})
}

func TestSweeperLeavesNothingBehind(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		f.put("kept", "v")
		before := f.dump()
		const partitions = 1100 // more than one step of a walk or a sweep
		failures := make(chan error)
		for i := range partitions {
			go func() {
				name := fmt.Sprint("gone", i)
				failures <- f.try(name, func(tx *store.Tx) {
					tx.PutUntil(store.Key{Collection: store.NewCollection(name, "c"), ID: "x"}, nil, epoch.Add(time.Hour))
				})
			}()
		}
		for range partitions {
			check(t, <-failures)
		}
		f.write(func(tx *store.Tx) {
			tx.PutUntil(key("gone"), nil, epoch.Add(time.Hour))
			tx.Log("me", store.Change{})
		})
		if got := len(f.partitions()); got != partitions+1 {
			t.Fatalf("%d partitions; want %d", got, partitions+1)
		}

		f.advance(90 * 24 * time.Hour)
		f.reopen() // each store sweeps as it opens
		f.replicas()
		eventually(t, "one partition is left", func() bool { return len(f.partitions()) == 1 })
		eventually(t, "only what lasts is left", func() bool {
			after := f.dump()
			for name := range after {
				if strings.HasPrefix(name, "c#partitions/c{gone") {
					delete(after, name)
				}
			}
			return cmp.Equal(before, after)
		})
	})
}

func TestHistory(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		f.options.HistoryRetention = time.Hour
		f.reopen()
		history := func(r store.Range) ([]store.Entry, int) {
			t.Helper()
			entries, total, err := f.History(t.Context(), "p", r)
			check(t, err)
			return entries, total
		}
		var imported []store.Change
		for i := range 500 {
			device := fmt.Sprintf("device-%08d", i)
			imported = append(imported, store.Change{Action: "device.add", Subject: device},
				store.Change{Action: "credential.add", Subject: device, Detail: fmt.Sprintf("hashed-password user-%08d", i)})
		}
		f.write(func(tx *store.Tx) {
			for _, change := range imported {
				tx.Log("importer", change)
			}
		})
		for name, value := range f.dump() {
			if len(value) > 8*len(imported) {
				t.Errorf("%q takes %d bytes for %d changes", name, len(value), len(imported))
			}
		}
		f.advance(time.Minute)
		for i := range 20 { // the clock stands still, and then steps back
			f.write(func(tx *store.Tx) { tx.Log(fmt.Sprint(i), store.Change{Action: "a"}) })
			f.advance(time.Duration(-i / 15))
		}
		refusal := errors.New("refused")
		wantError(t, "failed function", f.Update(t.Context(), "p", func(tx *store.Tx) error {
			tx.Log("nobody", store.Change{})
			return refusal
		}), refusal)
		if f.try("p", func(tx *store.Tx) { tx.Log("a", store.Change{}); tx.Log("b", store.Change{}) }) == nil {
			t.Error("a commit by two actors succeeded")
		}

		entries, total := history(store.Range{Limit: 100})
		if diff := cmp.Diff(store.Entry{ID: entries[0].ID, Time: epoch, Actor: "importer", Changes: imported}, entries[0]); diff != "" || total != 21 {
			t.Fatalf("%d entries, want 21; the first (-want +got):\n%s", total, diff)
		}
		for i, entry := range entries[1:] {
			if entry.Actor != fmt.Sprint(i) || !entry.Time.Equal(epoch.Add(time.Minute)) {
				t.Errorf("entry %d = %v", i, entry)
			}
		}
		if page, _ := history(store.Range{After: entries[5].ID, Limit: 1, Reverse: true}); !cmp.Equal(page, entries[4:5]) {
			t.Errorf("the entry before the sixth = %v", page)
		}
		for _, cursor := range []string{"x", "00", entries[0].ID + "00", strings.Repeat("z", len(entries[0].ID))} {
			_, _, err := f.History(t.Context(), "p", store.Range{After: cursor})
			wantError(t, cursor, err, store.ErrBadCursor)
		}
		f.advance(time.Hour - time.Second)
		if page, total := history(store.Range{After: entries[0].ID, Limit: 1}); total != 20 || !cmp.Equal(page, entries[1:2]) {
			t.Errorf("after the first entry expired: %v of %d", page, total)
		}
	})
}
