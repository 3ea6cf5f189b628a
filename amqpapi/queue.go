package amqpapi

import (
	"runtime/debug"
	"sync"

	"github.com/credence/credence/amqpapi/internal/engine"
	"github.com/credence/credence/auth/device"
)

const (
	// Past this many bytes of queued requests, a connection is not read from.
	maxBacklogBytes = 4 << 20
	// A queued run of look-ups is read again after each that registers a device.
	maxQueuedLookups = 64
)

// backlog accounts for the requests in all queues of a connection.
type backlog struct {
	mu     sync.Mutex
	shrunk sync.Cond
	bytes  int
}

// enqueue hands requests to their links' workers.
func (c *connection) enqueue(requests []request) {
	c.conn.Flush() // what is answered already should not wait for room
	b := &c.backlog
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range requests {
		b.bytes += r.size()
		link := r.link
		if link.queue = append(link.queue, r); !link.working.Swap(true) {
			c.workers.Go(func() { c.work(link) })
		}
	}
	for b.bytes > maxBacklogBytes {
		b.shrunk.Wait()
	}
}

// work answers a link's queue, in order, until it is empty.
func (c *connection) work(link *requestLink) {
	b := &c.backlog
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(link.queue) > 0 {
		waiting := link.queue
		b.mu.Unlock()
		done := c.answerSome(waiting)
		c.conn.Flush()
		b.mu.Lock()
		for i := range done {
			b.bytes -= link.queue[i].size()
			link.queue[i] = request{}
		}
		link.queue = link.queue[done:]
		b.shrunk.Signal()
	}
	link.queue = nil
	link.working.Store(false)
}

// answerSome answers the first request and those behind it that can share its
// round trip, and returns how many.
func (c *connection) answerSome(requests []request) (done int) {
	defer func() {
		if cause := recover(); cause != nil {
			c.server.options.Log.Error("panic in an AMQP request", "cause", cause, "stack", string(debug.Stack()))
			c.conn.Close(&engine.Error{Condition: engine.CondInternal, Description: "internal error"})
			done = len(requests)
		}
	}()
	w := takeWorkspace()
	defer w.release()
	isWrite := func(r *request) bool { return r.write != 0 && r.err == nil }
	run := 1
	for run < len(requests) && isWrite(&requests[run]) == isWrite(&requests[0]) {
		run++
	}
	if isWrite(&requests[0]) {
		return c.answerWrites(w, requests[:run])
	}
	w.requests = append(w.requests, requests[:min(run, maxQueuedLookups)]...)
	return c.answerLookups(w)
}

func (c *connection) answerWrites(w *workspace, requests []request) int {
	writes := make([]device.Write, len(requests))
	for i := range requests {
		writes[i] = device.Write{Operation: requests[i].write, Body: requests[i].body}
	}
	done := c.server.options.Devices.Apply(c.server.ctx, c.caller(), requests[0].link.scope, writes)
	for i := range done {
		c.answerWrite(w, &requests[i], &writes[i])
	}
	return done
}

func (c *connection) answerLookups(w *workspace) int {
	for i := range w.requests {
		w.addLookup(&w.requests[i])
	}
	devices := c.server.options.Devices
	devices.LookUp(c.server.ctx, c.caller(), &w.lookups)
	for i := range w.requests {
		r := &w.requests[i]
		q := w.lookupOf(r)
		if q != nil && q.Provision {
			devices.Provision(c.server.ctx, c.caller(), q)
			c.answerLookup(w, r, q)
			return i + 1 // the answers behind it are out of date
		}
		c.answerLookup(w, r, q)
	}
	return len(w.requests)
}
