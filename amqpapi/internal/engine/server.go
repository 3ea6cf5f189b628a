package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/credence/credence/internal/socket"
)

// Server accepts AMQP connections.
type Server struct {
	config      Config
	containerID []byte
	stopped     chan struct{}  // closed by Shutdown, with mu held
	goroutines  sync.WaitGroup // Serve calls, readers, timers and background flushes
	rejected    atomic.Uint64

	mu          sync.Mutex
	listeners   []net.Listener
	conns       map[*Conn]struct{}
	lastRefusal time.Time
}

// NewServer returns a server that is ready to Serve. Without Authenticate it lets nobody in.
func NewServer(config Config) *Server {
	config.Limits = config.Limits.withDefaults()
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	if config.Authenticate == nil {
		config.Authenticate = func(context.Context, *Conn, Login) (Handler, error) {
			return nil, errors.New("no authenticator is configured")
		}
	}
	return &Server{
		config:      config,
		containerID: []byte("credence-" + rand.Text()),
		stopped:     make(chan struct{}),
		conns:       map[*Conn]struct{}{},
	}
}

// Serve accepts connections until Shutdown, and then returns nil. It waits out temporary errors,
// such as a lack of file descriptors. It always closes l.
func (s *Server) Serve(l net.Listener) error {
	s.mu.Lock()
	if s.isStopped() {
		s.mu.Unlock()
		_ = l.Close()
		return nil
	}
	s.listeners = append(s.listeners, l)
	s.goroutines.Add(1)
	s.mu.Unlock()
	defer s.goroutines.Done()
	defer func() { _ = l.Close() }()

	var pause time.Duration
	for {
		accepted, err := l.Accept()
		switch {
		case err == nil:
			pause = 0
			s.admit(socket.Direct(accepted))
			continue
		case s.isStopped():
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("accept AMQP connections: %w", err)
		}
		// Which errors pass differs between systems, so any but a closed listener is retried.
		pause = min(max(2*pause, 5*time.Millisecond), time.Second)
		s.config.Log.Warn("cannot accept an AMQP connection", "error", err, "retry_in", pause)
		select {
		case <-time.After(pause):
		case <-s.stopped:
			return nil
		}
	}
}

// Rejected counts the deliveries that the engine or a Handler has rejected.
func (s *Server) Rejected() uint64 { return s.rejected.Load() }

// Connections counts the open connections, those still signing in included.
func (s *Server) Connections() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.conns)
}

func (s *Server) isStopped() bool {
	select {
	case <-s.stopped:
		return true
	default:
		return false
	}
}

func (s *Server) admit(accepted net.Conn) {
	s.mu.Lock()
	full := len(s.conns) >= s.config.Limits.MaxConnections
	if !full && !s.isStopped() {
		c := newConn(s, accepted)
		s.conns[c] = struct{}{}
		s.goroutines.Go(c.start)
		s.mu.Unlock()
		return
	}
	report := full && time.Since(s.lastRefusal) >= time.Second
	if report {
		s.lastRefusal = time.Now()
	}
	s.mu.Unlock()
	_ = accepted.Close()
	if report {
		s.config.Log.Warn("refusing AMQP connections: the limit is reached", "limit", s.config.Limits.MaxConnections)
	}
}

func (s *Server) forget(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
}

// Shutdown stops accepting connections and releases the transfers that still arrive. It closes each
// connection with amqp:connection:forced once its deliveries are finished and their replies written.
// If ctx ends first it closes them all the same, and returns the context's error.
//
// Either way it returns after every Handler has returned from Close. A Handler that may block
// should therefore watch Conn.Context.
func (s *Server) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	if !s.isStopped() {
		close(s.stopped)
	}
	listeners, conns := s.listeners, slices.Collect(maps.Keys(s.conns))
	s.listeners = nil
	s.mu.Unlock()
	for _, c := range conns {
		c.drain()
	}
	for _, l := range listeners {
		_ = l.Close()
	}

	done := make(chan struct{})
	go func() {
		s.goroutines.Wait()
		close(done)
	}()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
	}
	for _, c := range conns {
		c.Close(errShutdown)
	}
	select {
	case <-done:
	case <-time.After(abortGrace):
		for _, c := range conns {
			_ = c.socket.Close()
		}
		<-done
	}
	return ctx.Err()
}

var errShutdown = &Error{Condition: CondForced, Description: "the server is shutting down"}
