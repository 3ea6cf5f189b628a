package broker

import (
	"bytes"
	"context"
	"strings"

	"github.com/Azure/go-amqp"
	"golang.org/x/sync/semaphore"
)

const (
	// MaxUnsettled is the most deliveries that a Source has out at a time.
	MaxUnsettled = 512
	// creditStep is granted only when the last step is used up. RabbitMQ 3 oversends on a top-up
	// that crosses its deliveries, and go-amqp's count of credit then wraps around.
	creditStep     = 64
	maxDescription = 384
)

// Source takes messages from one address. Those that it has not settled when it ends go back
// to the broker.
type Source struct {
	dialer   *Dialer
	conn     *connection
	session  *amqp.Session
	receiver *amqp.Receiver

	ctx     context.Context
	cancel  context.CancelCauseFunc
	room    *semaphore.Weighted // held by credit and by unsettled deliveries
	credit  int
	settled chan outcome
	stopped chan struct{}
}

// Delivery is a message that must be given to one of Accept and Reject, once. Neither blocks.
type Delivery struct {
	// Payload is the encoded message. If it is longer than MaxMessageSize, it has been cut.
	Payload []byte

	source  *Source
	message *amqp.Message
}

type outcome struct {
	message *amqp.Message
	refusal *amqp.Error
}

// Receive attaches to an address. The context bounds that only; the Source must be closed.
func (d *Dialer) Receive(ctx context.Context, address string) (*Source, error) {
	conn, err := d.dial(ctx)
	if err != nil {
		return nil, err
	}
	s := &Source{dialer: d, conn: conn, room: semaphore.NewWeighted(MaxUnsettled), settled: make(chan outcome, MaxUnsettled), stopped: make(chan struct{})}
	err = conn.within(ctx, d.timeout(), func(ctx context.Context) (err error) {
		if s.session, err = conn.NewSession(ctx, nil); err == nil {
			s.receiver, err = s.session.NewReceiver(ctx, address, &amqp.ReceiverOptions{Credit: -1, SourceDurability: d.durability()})
		}
		return err
	})
	if err != nil {
		conn.close()
		return nil, err
	}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	go s.settle()
	return s, nil
}

// Context ends when the Source fails or is closed.
func (s *Source) Context() context.Context { return s.ctx }

// Fail ends the Source's work. Next then returns the cause.
func (s *Source) Fail(cause error) { s.cancel(cause) }

// Next waits for a message, and returns it with those that came with it. It is for one goroutine.
// Any error but that of ctx is final.
func (s *Source) Next(ctx context.Context) ([]Delivery, error) {
	either, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	batch, err := s.next(either)
	switch {
	case err == nil:
		return batch, nil
	case s.ctx.Err() == nil && ctx.Err() != nil:
		return nil, ctx.Err()
	}
	s.Fail(err)
	return nil, context.Cause(s.ctx)
}

func (s *Source) next(ctx context.Context) (batch []Delivery, _ error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if s.credit == 0 {
		if err := s.room.Acquire(ctx, creditStep); err != nil {
			return nil, err
		}
		s.grant()
	}
	message, err := s.receiver.Receive(ctx, nil)
	for message != nil {
		batch = append(batch, Delivery{Payload: bytes.Join(message.Data, nil), source: s, message: message})
		message.Data, message = nil, nil
		if s.credit--; s.credit > 0 {
			message = s.receiver.Prefetched()
		}
	}
	if s.credit == 0 && s.room.TryAcquire(creditStep) {
		s.grant() // so that more arrive while these are answered
	}
	return batch, err
}

func (s *Source) grant() {
	s.credit = creditStep
	if err := s.receiver.IssueCredit(creditStep); err != nil {
		s.Fail(err)
	}
}

// Accept tells the broker that the message is done with.
func (d Delivery) Accept() { d.source.settled <- outcome{message: d.message} }

// Reject tells the broker not to deliver the message again.
func (d Delivery) Reject(condition, description string) {
	// go-amqp ends the connection over a text that is not UTF-8, or too long for the broker's frames.
	description = strings.ToValidUTF8(description[:min(len(description), maxDescription)], "")
	d.source.settled <- outcome{d.message, &amqp.Error{Condition: amqp.ErrCond(condition), Description: description}}
}

func (s *Source) settle() {
	defer close(s.stopped)
	// go-amqp never answers a write that fails, but ends the link.
	for forever := context.WithoutCancel(s.ctx); s.ctx.Err() == nil; {
		var err error
		select {
		case <-s.ctx.Done():
		case <-s.conn.Done():
			s.Fail(s.conn.cause())
		case o := <-s.settled:
			if o.refusal == nil {
				err = s.receiver.AcceptMessage(forever, o.message)
			} else {
				err = s.receiver.RejectMessage(forever, o.message, o.refusal)
			}
			if err != nil {
				s.Fail(err)
			}
			s.room.Release(1)
		}
	}
}

// Close waits until all that Next has returned is settled, unless the Source has failed or ctx
// ends, and disconnects. Next must not be running.
func (s *Source) Close(ctx context.Context) {
	defer context.AfterFunc(ctx, func() { s.Fail(ctx.Err()) })()
	if s.room.Acquire(s.ctx, int64(MaxUnsettled-s.credit)) == nil {
		// Once the session has ended, the broker has read the outcomes.
		_ = s.conn.within(s.ctx, s.dialer.timeout(), s.session.Close)
	}
	s.Fail(context.Canceled)
	s.conn.close()
	<-s.stopped
}
