package broker

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/Azure/go-amqp"
)

// ErrUndeliverable reports that the broker works, but does not take a message for its address.
// Any other failure to send is the broker's as a whole.
var ErrUndeliverable = errors.New("undeliverable")

// maxWaitingForDead is how many messages may wait for an address that has stopped taking them.
// They find out when it is back, and are too few to use up a Source's room.
const maxWaitingForDead = 16

// Senders sends to any address, through a bounded set of links.
type Senders struct {
	dialer   *Dialer
	limit    int
	patience time.Duration
	ctx      context.Context
	stop     context.CancelFunc
	working  sync.WaitGroup

	mu      sync.Mutex
	outlets map[string]*outlet
	freed   chan struct{} // closed, and replaced, when an outlet falls idle

	dialing  sync.Mutex // guards the rest
	conn     *connection
	backoff  Backoff
	failure  error // of the last dial, which stands until nextDial
	nextDial time.Time
}

// parcel is a message on its way.
type parcel struct {
	ctx     context.Context
	message *amqp.Message
	done    func(error)

	err      error     // of the last attempt
	deadline time.Time // for further attempts; zero until one has failed
	breaks   int       // how often a link has failed with it under way
}

// NewSenders returns senders that keep up to limit links, and must be closed. A message is
// undeliverable when it has been failing for the time of patience.
func (d *Dialer) NewSenders(limit int, patience time.Duration) *Senders {
	s := &Senders{dialer: d, limit: limit, patience: patience, outlets: map[string]*outlet{}, freed: make(chan struct{})}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s
}

// Post queues a message. It blocks only while all links are busy with other addresses.
//
// done is called once, from any goroutine, and must not block. It gets nil when the broker has
// accepted the message. After ctx has ended no further attempt is made.
func (s *Senders) Post(ctx context.Context, address string, message *amqp.Message, done func(error)) {
	p := &parcel{ctx: ctx, message: message, done: done}
	for {
		freed, err := s.queue(address, p)
		if freed != nil {
			select {
			case <-freed:
				continue
			case <-ctx.Done():
				err = ctx.Err()
			}
		}
		if err != nil {
			done(err)
		}
		return
	}
}

// queue gives p to its address's outlet, or else returns an error or what to wait for.
func (s *Senders) queue(address string, p *parcel) (freed <-chan struct{}, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.ctx.Err(); err != nil {
		return nil, err
	}
	o := s.outlets[address]
	if o == nil {
		o = &outlet{senders: s, address: address}
		if len(s.outlets) >= s.limit {
			oldest := s.longestIdle()
			if oldest == nil {
				return s.freed, nil
			}
			delete(s.outlets, oldest.address)
			o.stale = oldest.link
		}
		s.outlets[address] = o
	}
	if !o.running && time.Since(o.idleSince) >= s.patience {
		o.dead = nil // its client may be back, with many requests at once
	}
	if o.dead != nil && o.load >= maxWaitingForDead {
		return nil, o.dead
	}
	o.waiting = append(o.waiting, p)
	if o.load++; !o.running {
		o.running = true
		s.working.Go(o.run)
	}
	return nil, nil
}

func (s *Senders) longestIdle() (oldest *outlet) {
	for _, o := range s.outlets {
		if !o.running && (oldest == nil || o.idleSince.Before(oldest.idleSince)) {
			oldest = o
		}
	}
	return oldest
}

// connect returns the shared connection, which it opens if need be.
func (s *Senders) connect() (*connection, error) {
	s.dialing.Lock()
	defer s.dialing.Unlock()
	if s.conn != nil && s.conn.cause() == nil {
		return s.conn, nil
	}
	if time.Now().Before(s.nextDial) {
		return nil, s.failure
	}
	conn, err := s.dialer.dial(s.ctx)
	if err != nil {
		s.failure, s.nextDial = fmt.Errorf("connecting to send: %w", err), time.Now().Add(s.backoff.Next())
		return nil, s.failure
	}
	s.conn, s.backoff = conn, Backoff{}
	return conn, nil
}

// Close fails what is not sent yet, and disconnects.
func (s *Senders) Close() {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.dialing.Lock()
	if s.conn != nil {
		s.conn.close()
	}
	s.dialing.Unlock()
	s.working.Wait()
}
