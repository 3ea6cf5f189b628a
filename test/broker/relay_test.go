package broker_test

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/credence/credence/test/internal/harness"
)

// relay stands between a server and the broker, as a network that can fail.
type relay struct {
	net.Listener
	muted    atomic.Int64
	refusing atomic.Bool

	mu      sync.Mutex
	sockets []net.Conn
}

func startRelay(t *testing.T, target string) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Check(t, err)
	r := &relay{Listener: listener}
	t.Cleanup(func() {
		_ = listener.Close()
		r.cut()
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			r.join(near, target)
		}
	}()
	return r
}

func (r *relay) join(near net.Conn, target string) {
	if r.refusing.Load() {
		_ = near.Close()
		return
	}
	far, err := net.Dial("tcp", target)
	if err != nil {
		_ = near.Close()
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sockets = append(r.sockets, near, far)
	pump := func(to io.Writer, from net.Conn) {
		_, _ = io.Copy(to, from)
		_, _ = near.Close(), far.Close()
	}
	go pump(near, far)
	go pump(mutable{far, r, r.muted.Load()}, near)
}

// mute drops, from now on, what the server sends on the connections that are open.
func (r *relay) mute() { r.muted.Add(1) }

func (r *relay) cut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, socket := range r.sockets {
		_ = socket.Close()
	}
	r.sockets = nil
}

type mutable struct {
	io.Writer
	relay *relay
	since int64
}

func (m mutable) Write(data []byte) (int, error) {
	if m.relay.muted.Load() != m.since {
		return len(data), nil
	}
	return m.Writer.Write(data)
}
