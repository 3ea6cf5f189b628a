package store_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/credence/credence/store"
)

func TestTransactionSeesItsOwnWrites(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		f.put("a", "old")
		var seen []string
		f.write(func(tx *store.Tx) {
			look := func() {
				value, err := tx.Get(key("a"))
				check(t, err)
				seen = append(seen, show(value))
				clear(value)
			}
			look()
			look()
			tx.Delete(key("a"))
			look()
			tx.PutUntil(key("a"), []byte("late"), epoch)
			look()
			value := []byte("new")
			tx.Put(key("a"), value)
			clear(value)
			look()
			f.want(key("a"), "old")
		})
		if want := []string{"old", "old", absent, absent, "new"}; !slices.Equal(seen, want) {
			t.Errorf("saw %q; want %q", seen, want)
		}
		f.want(key("a"), "new")
	})
}

func TestFailedTransactionWritesNothing(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		runs := 0
		err := f.Update(t.Context(), "p", func(tx *store.Tx) error {
			runs++
			tx.Put(key("a"), nil)
			return store.ErrConflict
		})
		if !errors.Is(err, store.ErrConflict) || runs != 1 {
			t.Errorf("the function's own error came back as %v after %d runs", err, runs)
		}
		foreign := store.Key{Collection: store.NewCollection("q", "things"), ID: "a"}
		for what, use := range map[string]func(*store.Tx){
			"Put":    func(tx *store.Tx) { tx.Put(foreign, nil) },
			"Delete": func(tx *store.Tx) { tx.Delete(foreign) },
			"Get":    func(tx *store.Tx) { _, _ = tx.Get(foreign) },
			"zero":   func(tx *store.Tx) { tx.Put(store.Key{}, nil) },
		} {
			if f.try("p", func(tx *store.Tx) { use(tx); tx.Put(key("a"), nil) }) == nil {
				t.Errorf("%s with a key of another partition succeeded", what)
			}
		}
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		wantError(t, "cancelled", f.Update(ctx, "p", func(tx *store.Tx) error { tx.Put(key("a"), nil); return nil }), context.Canceled)
		if left := f.partitions(); len(left) != 0 {
			t.Errorf("partitions = %q", left)
		}
	})
}

func TestEveryReadIsChecked(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		remove := func() { f.write(func(tx *store.Tx) { tx.Delete(key("a")) }) }
		for _, c := range []struct {
			name      string
			interfere func()
			want      []string
		}{
			{"created", func() { f.put("a", "1") }, []string{absent, "1"}},
			{"changed", func() { f.put("a", "2") }, []string{"1", "2"}},
			{"recreated alike", func() { remove(); f.put("a", "2") }, []string{"2", "2"}},
			{"another changed", func() { f.put("other", "1") }, []string{"2"}},
			{"deleted", remove, []string{"2", absent}},
		} {
			var seen []string
			f.write(func(tx *store.Tx) {
				value, err := tx.Get(key("a"))
				check(t, err)
				if seen = append(seen, show(value)); len(seen) == 1 {
					c.interfere()
				}
				tx.Put(key(fmt.Sprint(c.name, len(seen))), nil)
			})
			if !slices.Equal(seen, c.want) {
				t.Errorf("%s: the runs saw %q; want %q", c.name, seen, c.want)
			}
			if len(seen) == 2 {
				f.want(key(c.name+"1"), absent)
			}
		}
	})
}

func TestStateThatNeverExistedIsNotReported(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		for _, outcome := range []error{nil, errors.New("refused")} {
			set := func(value string) {
				f.write(func(tx *store.Tx) { tx.Put(key("a"), []byte(value)); tx.Put(key("b"), []byte(value)) })
			}
			set("1")
			var seen []string
			err := f.Update(t.Context(), "p", func(tx *store.Tx) error {
				a, _ := tx.Get(key("a"))
				if seen == nil {
					set("2")
				}
				b, _ := tx.Get(key("b"))
				seen = append(seen, string(a)+string(b))
				return outcome
			})
			if !errors.Is(err, outcome) || !slices.Equal(seen, []string{"12", "22"}) {
				t.Errorf("outcome %v: saw %q and returned %v", outcome, seen, err)
			}
		}
	})
}

func TestOneWinner(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		replicas, taken := f.replicas(), errors.New("taken")
		var wins atomic.Int32
		var group errgroup.Group
		for i := range 32 {
			group.Go(func() error {
				err := replicas[i%len(replicas)].Update(t.Context(), "p", func(tx *store.Tx) error {
					if value, err := tx.Get(key("name")); err != nil || value != nil {
						return errors.Join(err, taken)
					}
					tx.Put(key("name"), nil)
					tx.Put(key(strconv.Itoa(i)), nil)
					return nil
				})
				if err == nil {
					wins.Add(1)
				}
				if errors.Is(err, taken) {
					return nil
				}
				return err
			})
		}
		check(t, group.Wait())
		if wins.Load() != 1 {
			t.Errorf("%d winners", wins.Load())
		}
		f.wantList(store.Range{}, 2)
	})
}

func TestFiftyWritersOnOneRecord(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		replicas := f.replicas()
		var group errgroup.Group
		for i := range 100 {
			group.Go(func() error {
				return replicas[i%len(replicas)].Update(t.Context(), "p", func(tx *store.Tx) error {
					if i >= 50 { // bystanders, who share syncs with commits that conflict
						tx.Put(key(strconv.Itoa(i)), nil)
						return nil
					}
					value, err := tx.Get(key("counter"))
					count, _ := strconv.Atoi(string(value))
					tx.Put(key("counter"), []byte(strconv.Itoa(count+1)))
					tx.Log("me", store.Change{Action: "count"})
					return err
				})
			})
		}
		check(t, group.Wait())
		f.want(key("counter"), "50")
		f.wantList(store.Range{}, 51)
		if _, total, err := f.History(t.Context(), "p", store.Range{}); total != 50 || err != nil {
			t.Errorf("%d history entries, %v; want 50", total, err)
		}
	})
}

func TestEndlessConflictEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, start := newEmbedded(t), time.Now()
		wantError(t, "Update", f.try("p", func(tx *store.Tx) {
			_, _ = tx.Get(key("a"))
			f.put("a", "again")
			tx.Put(key("b"), nil)
		}), store.ErrConflict)
		if waited := time.Since(start).Truncate(time.Second); waited != 10*time.Second {
			t.Errorf("gave up after %v of simulated time", waited)
		}
		f.want(key("b"), absent)
	})
}

func TestSweeperKeepsRunning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newEmbedded(t)
		f.write(func(tx *store.Tx) { tx.PutUntil(key("a"), nil, epoch.Add(time.Second)) })
		f.advance(time.Second)
		time.Sleep(time.Minute) // simulated
		synctest.Wait()
		if left := f.partitions(); len(left) != 0 {
			t.Errorf("partitions = %q", left)
		}
	})
}

func TestConcurrentReadsAreFreshSnapshots(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		const rounds = 60
		var acknowledged [2]atomic.Int64
		collections := [2]store.Collection{store.NewCollection("0", "c"), store.NewCollection("1", "c")}
		group, ctx := errgroup.WithContext(t.Context())
		for p, c := range collections {
			group.Go(func() error {
				for round := 1; round <= rounds; round++ {
					if err := f.try(strconv.Itoa(p), func(tx *store.Tx) {
						tx.Put(store.Key{Collection: c, ID: "a"}, []byte(strconv.Itoa(round)))
						tx.Put(store.Key{Collection: c, ID: "b"}, []byte(strconv.Itoa(round)))
					}); err != nil {
						return err
					}
					acknowledged[p].Store(int64(round))
				}
				return nil
			})
		}
		for i := range 6 {
			group.Go(func() error {
				var b store.Batch
				for p, least := i%2, 0; least < rounds; {
					least = int(acknowledged[p].Load())
					b.Reset()
					b.Add(collections[p], []byte("a"))
					b.Add(collections[1-p], []byte("a"))
					b.Add(collections[p], []byte("b"))
					err := f.Read(ctx, &b)
					first, firstErr := b.Value(0)
					second, secondErr := b.Value(2)
					round, _ := strconv.Atoi(string(first))
					if err = errors.Join(err, firstErr, secondErr); err != nil || show(first) != show(second) || round < least {
						return errors.Join(err, fmt.Errorf("read %q and %q after round %d", first, second, least))
					}
					runtime.Gosched()
				}
				return nil
			})
		}
		check(t, group.Wait())
	})
}
