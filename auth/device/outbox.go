package device

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/credence/credence/store"
)

// A commit puts its notices in its partition's outbox, beside its history entry,
// and they are deleted once they are sent. The history itself will not do: an
// entry can appear behind a newer one, and so behind any cursor.
//
// The replica that made a commit sends its notices at once. Every replica also
// sweeps the outboxes for what another has left.

// Feed is a class of notices. One that cannot be sent does not hold up the other.
type Feed string

const (
	noticesInRecord = 100
	noticesInSend   = 1000
	outboxPage      = 200
	// So many partitions of a feed are sent at a time. One that fails keeps its
	// place for retryPause, which bounds the attempts during an outage.
	maxDrains  = 32
	retryPause = time.Second
	// Until a record is this old, it is left to the replica that wrote it.
	takeOverAge = 5 * time.Second
	// A sweep costs a read for each tenant, so a long one earns a longer rest.
	sweepInterval  = 5 * time.Second
	sweepRestRatio = 20
)

// outbox is this replica's part in one feed.
type outbox struct {
	feed   Feed
	origin string // tells this process's records from others'
	serial atomic.Uint64

	mu   sync.Mutex
	due  map[string]bool // partitions that may have something to send
	wake chan struct{}
}

func newOutboxes(feeds []Feed) map[Feed]*outbox {
	all := make(map[Feed]*outbox)
	for _, feed := range feeds {
		all[feed] = &outbox{feed: feed, origin: rand.Text()[:12], due: map[string]bool{}, wake: make(chan struct{}, 1)}
	}
	return all
}

func (o *outbox) in(partition string) store.Collection {
	return store.NewCollection(partition, string(o.feed))
}

// stamp starts a record's id, which goes on with the origin and a serial number.
func stamp(at time.Time) string { return fmt.Sprintf("%014x.", at.UnixMicro()) }

func (o *outbox) newID(now time.Time) string {
	return fmt.Sprintf("%s%s.%012x", stamp(now), o.origin, o.serial.Add(1))
}

func (o *outbox) mayTake(id string, now time.Time) bool {
	return strings.Contains(id, o.origin) || id < stamp(now.Add(-takeOverAge))
}

func (o *outbox) markDue(partition string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.due[partition] = true
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

// update is the store's Update for a change that others must hear of.
func (s *Service) update(ctx context.Context, partition string, change func(tx *store.Tx, notify func(Notice)) error) error {
	var staged map[*outbox][]Notice
	err := s.store.Update(ctx, partition, func(tx *store.Tx) error {
		staged = make(map[*outbox][]Notice)
		err := change(tx, func(n Notice) {
			if o := s.outboxes[n.feed()]; o != nil {
				staged[o] = append(staged[o], n)
			}
		})
		if err != nil {
			staged = nil
		}
		now := s.options.Now()
		for o, notices := range staged {
			for some := range slices.Chunk(slices.Compact(notices), noticesInRecord) {
				key := store.Key{Collection: o.in(partition), ID: o.newID(now)}
				tx.PutUntil(key, encodeNotices(now, some), now.Add(s.options.NoticeRetention))
			}
		}
		return err
	})
	for o := range staged { // a commit that reports an outage may have been applied too
		o.markDue(partition)
	}
	return err
}

// Announce hands the notices of one of [Options.Feeds] to send, until ctx ends.
// It offers each until a call with it has returned nil, on any replica, or it
// has expired. Calls for different tenants may overlap. A feed takes one
// Announce at a time.
func (s *Service) Announce(ctx context.Context, feed Feed, send func(context.Context, []Notice) error) {
	o := s.outboxes[feed]
	if o == nil {
		s.options.Log.Error("no notifications are sent, since their feed is not among the registry's options", "feed", feed)
		return
	}
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() {
		for ctx.Err() == nil {
			start := time.Now()
			if err := s.sweep(ctx, o); err != nil && ctx.Err() == nil {
				s.options.Log.Warn("cannot look for unsent notifications", "error", err)
			}
			pause(ctx, max(sweepInterval, sweepRestRatio*min(time.Since(start), sweepInterval)))
		}
	})
	busy, finished := make(map[string]bool), make(chan string, maxDrains)
	for {
		for _, partition := range o.claim(busy) {
			running.Go(func() {
				if err := s.drain(ctx, o, partition, send); err != nil && ctx.Err() == nil {
					s.options.Log.Warn("cannot send notifications; they are kept", "partition", partition, "error", err)
					pause(ctx, retryPause)
					o.markDue(partition)
				}
				finished <- partition
			})
		}
		select {
		case <-ctx.Done():
			return
		case <-o.wake:
		case partition := <-finished:
			delete(busy, partition)
		}
	}
}

// claim moves as many due partitions to busy as it has room for, and returns them.
func (o *outbox) claim(busy map[string]bool) (claimed []string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for partition := range o.due {
		if len(busy) == maxDrains {
			break
		}
		if !busy[partition] {
			delete(o.due, partition)
			busy[partition], claimed = true, append(claimed, partition)
		}
	}
	return claimed
}

func pause(ctx context.Context, length time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
}

// sweep finds the outboxes that are not empty, those of deleted tenants included.
func (s *Service) sweep(ctx context.Context, o *outbox) (failure error) {
	for partition, err := range s.store.Partitions(ctx) {
		if err != nil {
			return err
		}
		if partition != directory && !strings.HasPrefix(partition, scopePrefix) {
			continue
		}
		// In a cluster one partition can be out of reach while the rest are not.
		page, err := s.store.List(ctx, o.in(partition), store.Range{})
		if failure = cmp.Or(failure, err); page.Total > 0 {
			o.markDue(partition)
		}
	}
	return failure
}

// drain sends what it may take from one outbox, oldest first.
func (s *Service) drain(ctx context.Context, o *outbox, partition string, send func(context.Context, []Notice) error) error {
	for next := (store.Range{Limit: outboxPage}); ; {
		page, err := s.store.List(ctx, o.in(partition), next)
		if err != nil {
			return err
		}
		var notices []Notice
		var taken []store.Key
		more, now := len(page.Records) == outboxPage, s.options.Now()
		for _, record := range page.Records {
			if len(notices) >= noticesInSend {
				more = true
				break
			}
			if next.After = record.ID; !o.mayTake(record.ID, now) {
				continue
			}
			if notices, err = appendNotices(notices, record.Value); err != nil {
				return err
			}
			taken = append(taken, store.Key{Collection: o.in(partition), ID: record.ID})
		}
		if len(taken) > 0 {
			if err := send(ctx, notices); err != nil {
				return err
			}
			err = s.store.Update(ctx, partition, func(tx *store.Tx) error {
				for _, key := range taken {
					tx.Delete(key)
				}
				return nil
			})
		}
		if err != nil || !more {
			return err
		}
	}
}
