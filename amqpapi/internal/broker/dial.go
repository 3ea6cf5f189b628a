// Package broker is the client side of request-response through an AMQP 1.0 broker, on go-amqp.
// What the messages mean is its caller's business.
//
// Each [Source] has a connection of its own, and all [Senders] share one more, with a session for
// each link. Brokers answer a bad address or message by ending its session or its connection, and
// block connections that publish when they run short of space.
package broker

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	mathrand "math/rand/v2"
	"net"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/Azure/go-amqp"
)

const (
	// closeTimeout is how long a goodbye may take.
	closeTimeout = 2 * time.Second
	idleTimeout  = time.Minute

	firstPause   = 100 * time.Millisecond
	longestPause = 5 * time.Second
)

var (
	errClosed = errors.New("the connection was closed")
	errSilent = errors.New("the broker did not answer in time")
)

// Dialer says how to reach a broker.
type Dialer struct {
	// URL is amqp:// or amqps://. A user in it means SASL PLAIN.
	URL *url.URL
	// Hostname goes in the open frame, in place of the URL's host.
	Hostname string
	// TLS is called for each amqps connection, and may be nil. Without a user, a certificate
	// means SASL EXTERNAL.
	TLS func() (*tls.Config, error)
	// Durable asks for durable nodes.
	Durable bool
	// Timeout is how long the broker may take to read, to open a connection, or to begin or end a
	// session. 0 means 30 seconds.
	Timeout time.Duration

	open atomic.Int64
}

// Connections counts the open connections.
func (d *Dialer) Connections() int { return int(d.open.Load()) }

func (d *Dialer) timeout() time.Duration { return cmp.Or(d.Timeout, 30*time.Second) }

func (d *Dialer) durability() amqp.Durability {
	if d.Durable {
		return amqp.DurabilityConfiguration
	}
	return amqp.DurabilityNone
}

// connection can be ended at once by closing its socket. go-amqp's Close first waits for a write.
type connection struct {
	*amqp.Conn
	socket net.Conn
}

func (d *Dialer) dial(ctx context.Context) (*connection, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout())
	defer cancel()
	var secure *tls.Config
	sasl, port := amqp.SASLTypeAnonymous(), "5672"
	if d.URL.Scheme == "amqps" {
		secure, port = &tls.Config{MinVersion: tls.VersionTLS12}, "5671"
		if d.TLS != nil {
			given, err := d.TLS()
			if err != nil {
				return nil, err
			}
			secure = given.Clone()
		}
		if secure.ServerName = cmp.Or(secure.ServerName, d.URL.Hostname()); len(secure.Certificates) > 0 {
			sasl = amqp.SASLTypeExternal("")
		}
	}
	if user := d.URL.User; user != nil {
		password, _ := user.Password()
		sasl = amqp.SASLTypePlain(user.Username(), password)
	}
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", net.JoinHostPort(d.URL.Hostname(), cmp.Or(d.URL.Port(), port)))
	if err != nil {
		return nil, err
	}
	stream := socket
	if secure != nil {
		stream = tls.Client(socket, secure) // the first write shakes hands
	}
	conn, err := amqp.NewConn(ctx, newOpaqueConn(stream), &amqp.ConnOptions{
		ContainerID: "credence-" + rand.Text(), HostName: cmp.Or(d.Hostname, d.URL.Hostname()),
		SASLType: sasl, IdleTimeout: idleTimeout, WriteTimeout: d.timeout(),
	})
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	d.open.Add(1)
	go func() {
		<-conn.Done()
		d.open.Add(-1)
	}()
	return &connection{conn, socket}, nil
}

// close says goodbye, unless that takes long.
func (c *connection) close() {
	defer time.AfterFunc(closeTimeout, c.abort).Stop()
	_ = c.Close() // it reports how the connection ended, which its users know
}

func (c *connection) abort() { _ = c.socket.Close() }

// within runs a call that waits for the broker, and aborts the connection if the broker is silent
// or ctx ends. go-amqp's own handling of contexts does not cover a blocked write.
func (c *connection) within(ctx context.Context, limit time.Duration, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, limit, errSilent)
	defer cancel()
	defer context.AfterFunc(ctx, c.abort)()
	err := call(context.WithoutCancel(ctx))
	if err != nil && ctx.Err() != nil {
		c.abort()
		return context.Cause(ctx)
	}
	return err
}

// cause is nil until the connection has ended.
func (c *connection) cause() error {
	select {
	case <-c.Done():
		return cmp.Or(c.Err(), errClosed)
	default:
		return nil
	}
}

// Backoff gives pauses that double, from 100 ms to 5 s, each cut by up to half at random so that
// replicas do not return together.
type Backoff struct{ last time.Duration }

// Next returns the next pause.
func (b *Backoff) Next() time.Duration {
	b.last = min(max(2*b.last, firstPause), longestPause)
	return b.last - mathrand.N(b.last/2) //nolint:gosec // jitter need not be secret
}

// Wait makes the next pause, unless ctx ends.
func (b *Backoff) Wait(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(b.Next()):
	}
}
