package amqpapi

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/credence/credence/amqpapi/internal/engine"
	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/account"
	"github.com/credence/credence/auth/device"
)

// condBadRequest is the condition that Hono's clients report as status 400.
const condBadRequest = "hono:bad-request"

// connection is the engine's handler for one signed-in client.
//
// Look-ups are answered on the goroutine that read them, all that arrived
// together with one read of the store. A write is slow, so it goes to its
// link's queue, and whatever follows it on that link goes there too: this keeps
// each link's order, and holds up no other link.
type connection struct {
	server *Server
	conn   *engine.Conn
	login  atomic.Pointer[account.Login]

	// Only the engine's calls use these.
	requestLinks map[*engine.Link]*requestLink
	replyLinks   map[string]replyLink
	batches      uint64

	backlog backlog
	workers sync.WaitGroup
}

type requestLink struct {
	node
	scope    *device.Scope // nil for the Tenant API
	tenantID []byte

	queuedIn uint64      // the last batch that queued one of its requests
	working  atomic.Bool // a worker is taking requests from queue
	queue    []request   // guarded by the backlog's lock
}

type replyLink struct {
	node
	link *engine.Link
}

func newConnection(s *Server, conn *engine.Conn, login *account.Login) *connection {
	c := &connection{server: s, conn: conn, requestLinks: map[*engine.Link]*requestLink{}, replyLinks: map[string]replyLink{}}
	c.login.Store(login)
	c.backlog.shrunk.L = &c.backlog.mu
	return c
}

func (c *connection) caller() *auth.Caller { return &c.login.Load().Caller }

// Attach admits a link by its address alone, so that the answer says nothing of
// which tenants exist.
func (c *connection) Attach(l *engine.Link) *engine.Error {
	n, refusal := parseAddress(l.Address, l.Inbound)
	if refusal != nil {
		return refusal
	}
	var scope *device.Scope
	if n.api != device.GetTenant {
		scope = device.NewScope(n.tenant)
	}
	if err := device.Allow(c.caller(), n.api, scope); err != nil {
		return &engine.Error{Condition: engine.CondUnauthorized, Description: err.Error()}
	}
	if l.Inbound {
		c.requestLinks[l] = &requestLink{node: n, scope: scope, tenantID: []byte(n.tenant)}
		return nil
	}
	if _, taken := c.replyLinks[l.Address]; taken {
		return &engine.Error{Condition: engine.CondIllegalState, Description: "another link of this connection has that reply address"}
	}
	c.replyLinks[l.Address] = replyLink{n, l}
	return nil
}

// Detach forgets a link. Its queued requests are still carried out.
func (c *connection) Detach(l *engine.Link) {
	if l.Inbound {
		delete(c.requestLinks, l)
	} else {
		delete(c.replyLinks, l.Address)
	}
}

// Close waits for the queued requests.
func (c *connection) Close() {
	c.workers.Wait()
	c.server.forget(c)
}

// Deliver takes the requests that arrived together.
func (c *connection) Deliver(batch []engine.Delivery) {
	w := takeWorkspace()
	defer w.release()
	c.batches++
	for _, d := range batch {
		w.requests = append(w.requests, request{})
		r := &w.requests[len(w.requests)-1]
		if refusal := c.read(w, d, r); refusal != nil {
			c.conn.Reject(d, refusal)
			w.requests = w.requests[:len(w.requests)-1]
			continue
		}
		c.conn.Accept(d)
		if r.write != 0 || r.link.working.Load() {
			r.link.queuedIn = c.batches
		}
		if r.link.queuedIn != c.batches {
			w.addLookup(r)
		}
	}
	c.server.options.Devices.LookUp(c.server.ctx, c.caller(), &w.lookups)

	c.batches++
	var queued []request
	for i := range w.requests {
		r := &w.requests[i]
		q := w.lookupOf(r)
		// A look-up that turns out to register a device is a write after all.
		if r.link.queuedIn == c.batches || r.err == nil && (q == nil || q.Provision) {
			r.link.queuedIn = c.batches
			queued = append(queued, r.detached())
		} else {
			c.answerLookup(w, r, q)
		}
	}
	if len(queued) > 0 {
		c.enqueue(queued)
	}
}

// read fills r from a delivery, or says why that cannot be answered.
func (c *connection) read(w *workspace, d engine.Delivery, r *request) *engine.Error {
	m := &w.message
	if err := m.Decode(d.Payload); err != nil {
		return &engine.Error{Condition: engine.CondDecodeError, Description: err.Error()}
	}
	link := c.requestLinks[d.Link]
	replies, open := c.replyLinks[string(m.ReplyTo)]
	var fault string
	switch {
	case m.MessageID == nil && m.CorrelationID == nil:
		fault = "the request has neither message-id nor correlation-id"
	case len(m.ReplyTo) == 0:
		fault = "the request has no reply-to"
	case !open || replies.node != link.node:
		fault = fmt.Sprintf("reply-to %.200q is not the source of an open link of this connection under %s/", m.ReplyTo, d.Link.Address)
	default:
		r.delivery, r.link, r.replyTo = d, link, replies.link
		if r.parse(m, link.api) {
			return nil
		}
		fault = `the request has neither a subject nor the application property "action"`
	}
	return &engine.Error{Condition: condBadRequest, Description: fault}
}
