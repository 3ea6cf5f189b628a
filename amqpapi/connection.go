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

// A batch's replies are written early once they have this many bytes. Left to
// pile up, they would pass the engine's limit for a client that does not read.
const maxUnwrittenBytes = 1 << 20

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

func newRequestLink(n node) *requestLink {
	link := &requestLink{node: n, tenantID: []byte(n.tenant)}
	if n.api != device.GetTenant {
		link.scope = device.NewScope(n.tenant)
	}
	return link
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
	link := newRequestLink(n)
	if err := device.Allow(c.caller(), n.api, link.scope); err != nil {
		return &engine.Error{Condition: engine.CondUnauthorized, Description: err.Error()}
	}
	if l.Inbound {
		c.requestLinks[l] = link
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
	unwritten := 0
	for i := range w.requests {
		r := &w.requests[i]
		q := w.lookupOf(r)
		// A look-up that turns out to register a device is a write after all.
		if r.link.queuedIn == c.batches || r.err == nil && (q == nil || q.Provision) {
			r.link.queuedIn = c.batches
			queued = append(queued, r.detached())
		} else {
			c.send(r, c.server.lookupReply(w, r, q), &unwritten)
		}
	}
	if len(queued) > 0 {
		c.enqueue(queued)
	}
}

// send queues a reply, and adds its size to those of its batch.
func (c *connection) send(r *request, reply []byte, unwritten *int) {
	c.conn.Reply(r.delivery, r.replyTo, reply)
	if *unwritten += len(reply); *unwritten >= maxUnwrittenBytes {
		*unwritten = 0
		c.conn.Flush()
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
	r.delivery, r.link, r.replyTo = d, link, replies.link
	fault := r.parse(m, link.api)
	if fault == "" && (!open || replies.node != link.node) {
		fault = fmt.Sprintf("reply-to %.200q is not the source of an open link of this connection under %s/", m.ReplyTo, d.Link.Address)
	}
	if fault != "" {
		return &engine.Error{Condition: condBadRequest, Description: fault}
	}
	return nil
}
