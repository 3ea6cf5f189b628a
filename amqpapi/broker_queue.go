package amqpapi

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"sync"
	"sync/atomic"
	"time"

	"github.com/Azure/go-amqp"

	"github.com/credence/credence/amqpapi/internal/broker"
	"github.com/credence/credence/amqpapi/internal/codec"
	"github.com/credence/credence/amqpapi/internal/engine"
	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/account"
)

// defaultPriority is what a message without a header has.
const defaultPriority = 4

type brokerQueue struct {
	BrokerAddress
	link         *requestLink
	replyPattern *regexp.Regexp
}

// consumer serves a queue for the life of one connection. Look-ups are answered
// on the goroutine that receives, and writes, which are slow, on another.
type consumer struct {
	*Broker
	queue  *brokerQueue
	source *broker.Source
	login  atomic.Pointer[account.Login]
}

// errand is a request from a broker, and the way back.
type errand struct {
	request  request
	delivery broker.Delivery
	replyTo  string
	durable  bool
}

// serve takes requests until ctx ends or something fails. It then finishes
// those in hand, if it can before grace ends.
func (b *Broker) serve(ctx, grace context.Context, q *brokerQueue) error {
	c := &consumer{Broker: b, queue: q}
	// Without an account the requests are better off in the queue than refused.
	err := c.signIn(ctx)
	if err != nil {
		return err
	}
	if c.source, err = b.dialer.Receive(ctx, q.Address); err != nil {
		return err
	}
	b.log.Info("taking requests from the broker", "address", q.Address)
	b.metrics.down.Dec()
	defer b.metrics.down.Inc()

	writes := make(chan errand, broker.MaxUnsettled)
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer c.source.Close(grace)
	defer close(writes)
	defer context.AfterFunc(grace, func() { c.source.Fail(grace.Err()) })()
	helpers.Go(c.renewLogin)
	helpers.Go(func() {
		for first := range writes {
			errands := []errand{first}
			for len(writes) > 0 {
				errands = append(errands, <-writes)
			}
			c.answer(grace, errands)
		}
	})
	for {
		batch, err := c.source.Next(ctx)
		if err != nil {
			return err
		}
		var lookups []errand
		for _, d := range batch {
			switch e, refusal := q.read(d); {
			case refusal != nil:
				c.reject(d, refusal)
			case e.request.writes():
				writes <- e
			default:
				lookups = append(lookups, e)
			}
		}
		c.answer(grace, lookups)
	}
}

func (c *consumer) signIn(ctx context.Context) error {
	login, err := c.options.Accounts.SignInVerified(ctx, c.queue.Account)
	if err != nil {
		return fmt.Errorf("account %q: %w", c.queue.Account, err)
	}
	c.login.Store(login)
	return nil
}

// renewLogin carries changes to the account over. During an outage it stays as
// it is, since the requests get no data.
func (c *consumer) renewLogin() {
	for ctx := c.source.Context(); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(renewInterval):
			if err := c.signIn(ctx); err != nil && !auth.Unavailable.Is(err) {
				c.source.Fail(err)
			}
		}
	}
}

// read makes an errand of a delivery, or says why that cannot be answered.
func (q *brokerQueue) read(d broker.Delivery) (errand, *engine.Error) {
	if len(d.Payload) > broker.MaxMessageSize {
		return errand{}, &engine.Error{Condition: engine.CondMessageSize, Description: fmt.Sprintf("the message is larger than %d bytes", broker.MaxMessageSize)}
	}
	var m codec.Message
	if err := m.Decode(d.Payload); err != nil {
		return errand{}, &engine.Error{Condition: engine.CondDecodeError, Description: err.Error()}
	}
	d.Payload = nil
	e := errand{request: request{link: q.link}, delivery: d, replyTo: string(m.ReplyTo), durable: m.Durable()}
	if fault := e.request.parse(&m, q.link.api); fault != "" {
		return errand{}, &engine.Error{Condition: condBadRequest, Description: fault}
	}
	if len(m.ReplyTo) > maxAddressBytes || !q.replyPattern.Match(m.ReplyTo) {
		return errand{}, &engine.Error{Condition: engine.CondNotAllowed, Description: fmt.Sprintf("reply-to %.100q does not match %.100q", m.ReplyTo, q.ReplyTo)}
	}
	if e.request.writes() {
		e.request.identity = new(sha256.Sum256(fmt.Appendf(nil, "%x %x %x", m.ReplyTo, m.MessageID, m.CorrelationID)))
	}
	return e, nil
}

// reject also logs the reason, which a broker seldom passes on.
func (c *consumer) reject(d broker.Delivery, refusal *engine.Error) {
	c.metrics.rejected.Add(1)
	c.log.Warn("rejected a request from the broker", "address", c.queue.Address, "reason", refusal)
	d.Reject(refusal.Condition, refusal.Description)
}

func (c *consumer) answer(ctx context.Context, errands []errand) {
	requests := make([]request, len(errands))
	for i := range errands {
		requests[i] = errands[i].request
	}
	// Once the source has failed, the broker hands the rest to another consumer.
	for len(requests) > 0 && c.source.Context().Err() == nil {
		replied := 0
		done, err := c.answerSome(ctx, &c.login.Load().Caller, requests, func(i int, reply []byte) {
			c.reply(&errands[i], reply)
			replied++
		})
		switch {
		case err == nil:
		case len(requests)-replied > 1: // to find the one that is to blame
			for i := replied; i < len(errands); i++ {
				c.answer(ctx, errands[i:i+1])
			}
			return
		default:
			for _, e := range errands[replied:] {
				c.reject(e.delivery, &engine.Error{Condition: engine.CondInternal, Description: err.Error()})
			}
			return
		}
		requests, errands = requests[done:], errands[done:]
	}
}

// reply sends a reply, and settles its request once the broker has accepted it.
func (c *consumer) reply(e *errand, encoded []byte) {
	d, replyTo, message := e.delivery, e.replyTo, new(amqp.Message)
	if err := message.UnmarshalBinary(bytes.Clone(encoded)); err != nil {
		c.reject(d, &engine.Error{Condition: engine.CondInternal, Description: "cannot encode the reply: " + err.Error()})
		return
	}
	if message.Data == nil && message.Value == nil {
		message.Value = amqp.Null{}
	}
	if e.durable {
		message.Header = &amqp.MessageHeader{Durable: true, Priority: defaultPriority}
	}
	c.senders.Post(c.source.Context(), replyTo, message, func(err error) {
		switch {
		case err == nil:
			d.Accept()
		case errors.Is(err, broker.ErrUndeliverable):
			c.reject(d, &engine.Error{Condition: engine.CondNotFound, Description: fmt.Sprintf("reply-to %.100q is %.200v", replyTo, err)})
		default:
			c.source.Fail(err)
		}
	})
}
