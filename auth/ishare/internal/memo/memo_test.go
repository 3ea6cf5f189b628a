package memo

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// source takes a second to answer with the number of its calls.
type source struct {
	calls atomic.Int32
	err   error
}

func (s *source) fetch(ctx context.Context) (int32, time.Duration, error) {
	call := s.calls.Add(1)
	time.Sleep(time.Second)
	return call, time.Minute, errors.Join(s.err, ctx.Err())
}

func TestAnswersAndFailuresLapse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table, s := New[string, int32](10, time.Now), new(source)
		want := func(call int32, failure error) {
			t.Helper()
			if got, err := table.Get(t.Context(), "a", s.fetch); got != call || !errors.Is(err, failure) {
				t.Fatalf("got %d, %v; want %d, %v", got, err, call, failure)
			}
		}
		want(1, nil)
		time.Sleep(58 * time.Second)
		want(1, nil)
		time.Sleep(time.Second) // a minute since the question
		down := errors.New("down")
		s.err = down
		want(2, down)
		s.err = nil
		want(2, down)
		time.Sleep(failureAge)
		want(3, nil)
		table.Forget("a", func(call int32) bool { return call == 1 })
		want(3, nil)
		table.Forget("a", func(call int32) bool { return call == 3 })
		want(4, nil)
	})
}

func TestMissesShareAFetchThatOutlivesItsStarter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table, s := New[string, int32](10, time.Now), new(source)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := table.Get(ctx, "a", s.fetch); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the impatient caller got %v", err)
		}
		for range 20 {
			go func() {
				if got, err := table.Get(t.Context(), "a", s.fetch); got != 1 || err != nil {
					t.Errorf("got %d, %v", got, err)
				}
			}()
		}
		time.Sleep(2 * time.Second)
	})
}

func TestTheTableIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := New[int, int32](100, func() time.Time { return time.Unix(1, 0) })
		for key := range 300 {
			if _, err := table.Get(t.Context(), key, new(source).fetch); err != nil {
				t.Fatal(err)
			}
		}
		if len(table.entries) != 100 {
			t.Errorf("%d entries", len(table.entries))
		}
	})
}
