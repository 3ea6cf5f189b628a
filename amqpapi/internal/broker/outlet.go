package broker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/Azure/go-amqp"
)

// outlet sends to one address. It has a goroutine while it has parcels.
type outlet struct {
	senders *Senders
	address string

	// These belong to the goroutine.
	link  *link // nil while not attached
	stale *link // of the outlet whose place this one took

	// The senders' lock guards the rest.
	waiting   []*parcel
	load      int // parcels that are not done
	running   bool
	idleSince time.Time
	dead      error // why a parcel was given up while many waited, if none has gone since
}

type link struct {
	conn    *connection
	session *amqp.Session
	sender  *amqp.Sender
}

var (
	errNoCredit    = errors.New("the broker gives no credit for it")
	errNotAttached = errors.New("the broker does not answer a link to it")
	errNotAccepted = errors.New("the broker did not accept the message")
	errNoOutcome   = fmt.Errorf("%w in time", errNotAccepted)
)

// silenceFactor is how many times its patience an outlet waits for an attach or an outcome. These
// are late under load too, when a refusal would not be.
const silenceFactor = 3

func (o *outlet) run() {
	_ = o.close(&o.stale) // its session may have ended already
	var parcels []*parcel
	var backoff Backoff
	for {
		if parcels = o.take(parcels); len(parcels) == 0 {
			return
		}
		outage := o.attempt(parcels)
		if parcels = o.conclude(parcels, outage); len(parcels) == 0 {
			backoff = Backoff{}
			continue
		}
		select {
		case <-o.senders.ctx.Done():
		case <-time.After(min(backoff.Next(), o.senders.patience/5)):
		}
	}
}

// take adds the waiting parcels to those that failed. If there are none at all, the outlet is idle.
func (o *outlet) take(parcels []*parcel) []*parcel {
	s := o.senders
	s.mu.Lock()
	defer s.mu.Unlock()
	if parcels, o.waiting = append(parcels, o.waiting...), nil; len(parcels) == 0 {
		o.running, o.idleSince = false, time.Now()
		close(s.freed)
		s.freed = make(chan struct{})
	}
	return parcels
}

// attempt tries each parcel once, and sets its error. It fails if the broker as a whole does.
// A lost connection is not such a failure, since one of the parcels may have caused it.
func (o *outlet) attempt(parcels []*parcel) (outage error) {
	if err := o.senders.ctx.Err(); err != nil {
		return err
	}
	if o.link != nil && o.link.conn.cause() != nil {
		o.link = nil
	}
	var err error
	if o.link == nil {
		conn, outage := o.senders.connect()
		if outage != nil {
			return outage
		}
		err = o.attach(conn)
	}
	for _, p := range parcels {
		p.err = err
	}
	if err == nil {
		err = o.transmit(parcels)
	}
	if err != nil {
		// Whether the broker ends the session tells a silent address from a blocked connection.
		if err = errors.Join(err, o.close(&o.link)); errors.Is(err, errSilent) {
			return errSilent
		}
	}
	return o.senders.ctx.Err()
}

// limit returns a context for a wait that the address alone may hold up: behind a router, it is
// the receiving client that gives credit and outcomes. The context has no deadline, which go-amqp
// would put on the socket, where it could end the connection of all.
func (o *outlet) limit(wait time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(o.senders.ctx)
	timer := time.AfterFunc(wait, cancel)
	return ctx, func() {
		timer.Stop()
		cancel()
	}
}

func (o *outlet) attach(conn *connection) error {
	err := conn.within(o.senders.ctx, o.senders.dialer.timeout(), func(ctx context.Context) error {
		session, err := conn.NewSession(ctx, nil)
		if err == nil {
			o.link = &link{conn: conn, session: session}
		}
		return err
	})
	if err != nil {
		return err
	}
	ctx, cancel := o.limit(silenceFactor * o.senders.patience)
	defer cancel()
	o.link.sender, err = o.link.session.NewSender(ctx, o.address, &amqp.SenderOptions{TargetDurability: o.senders.dialer.durability()})
	if errors.Is(err, context.Canceled) {
		return errNotAttached
	}
	return err
}

// close ends a link's session. RabbitMQ 3 answers a detach in a way that go-amqp does not take.
func (o *outlet) close(field **link) error {
	l := *field
	if *field = nil; l == nil {
		return nil
	}
	return l.conn.within(o.senders.ctx, o.senders.dialer.timeout(), l.session.Close)
}

// transmit sends the parcels, and fails if the link does. One that may have broken a link goes
// alone, and after those that are less suspect, so that it cannot take them with it each time.
func (o *outlet) transmit(parcels []*parcel) error {
	slices.SortStableFunc(parcels, func(a, b *parcel) int { return a.breaks - b.breaks })
	for len(parcels) > 0 {
		n := 1
		for n < len(parcels) && parcels[n].breaks == 0 {
			n++
		}
		broken := o.transmitTogether(parcels[:n])
		if parcels = parcels[n:]; broken != nil {
			for _, p := range parcels {
				p.err = broken
			}
			return broken
		}
	}
	return nil
}

// transmitTogether sends the parcels in order, and then waits for their outcomes.
func (o *outlet) transmitTogether(parcels []*parcel) (broken error) {
	receipts := make([]*amqp.SendReceipt, len(parcels))
	for i, p := range parcels {
		if p.err = p.ctx.Err(); p.err == nil && broken == nil {
			if receipts[i], broken = o.send(p.message); broken != nil && !errors.Is(broken, errNoCredit) {
				p.breaks++
			}
		}
		if p.err == nil {
			p.err = broken
		}
	}
	ctx, cancel := o.limit(silenceFactor * o.senders.patience)
	defer cancel()
	for i, receipt := range receipts {
		if receipt == nil {
			continue
		}
		switch state, err := receipt.Wait(ctx); {
		case err == nil:
			parcels[i].err = refusal(state)
		case ctx.Err() != nil:
			parcels[i].err, broken = errNoOutcome, errNoOutcome
		default:
			parcels[i].err, broken = err, err
			parcels[i].breaks++
		}
	}
	return broken
}

func (o *outlet) send(message *amqp.Message) (*amqp.SendReceipt, error) {
	ctx, cancel := o.limit(o.senders.patience / 2)
	defer cancel()
	receipt, err := o.link.sender.SendWithReceipt(ctx, message, nil)
	switch {
	case err == nil:
		return &receipt, nil
	case ctx.Err() != nil:
		return nil, errNoCredit
	}
	return nil, err
}

func refusal(state amqp.DeliveryState) error {
	switch state := state.(type) {
	case *amqp.StateAccepted:
		return nil
	case *amqp.StateRejected:
		if state.Error != nil {
			return fmt.Errorf("%w: %w", errNotAccepted, state.Error)
		}
	}
	return errNotAccepted
}

// conclude finishes the parcels that went or cannot go, and returns those to try again.
func (o *outlet) conclude(parcels []*parcel, outage error) (again []*parcel) {
	s, now := o.senders, time.Now()
	progress := outage == nil && slices.ContainsFunc(parcels, func(p *parcel) bool { return p.err == nil })
	var finished []*parcel
	var dead error
	for _, p := range parcels {
		switch {
		case outage != nil:
			p.err = outage
		case p.err == nil:
		case p.ctx.Err() != nil:
			p.err = p.ctx.Err()
		// While an address takes messages, only those lose time that it has turned down, or
		// that have broken a link on their own.
		case p.deadline.IsZero(), progress && !errors.Is(p.err, errNotAccepted) && p.breaks < 2:
			p.deadline = now.Add(s.patience)
			fallthrough
		case now.Before(p.deadline):
			again = append(again, p)
			continue
		default:
			p.err = fmt.Errorf("%w: %w", ErrUndeliverable, p.err)
			dead = p.err
		}
		finished = append(finished, p)
	}
	s.mu.Lock()
	switch {
	case progress || outage != nil:
		o.dead = nil
	case dead != nil && o.load >= maxWaitingForDead:
		o.dead = dead
	}
	o.load -= len(finished)
	s.mu.Unlock()
	for _, p := range finished {
		p.done(p.err)
	}
	return again
}
