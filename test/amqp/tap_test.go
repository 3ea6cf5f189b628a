package amqp_test

import (
	"encoding/binary"
	"io"
	"net"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/Azure/go-amqp"

	"github.com/credence/credence/test/internal/harness"
)

// tap is a client's socket that notes the server's frames, and can stop reading.
type tap struct {
	net.Conn
	unread                           []byte
	received                         []byte // guarded by stalled
	stalled                          sync.Mutex
	largestFrame, heartbeats, writes atomic.Int64
}

func connectTapped(t *testing.T, server *harness.Server, options amqp.ConnOptions) (*amqp.Conn, *tap) {
	socket, err := net.Dial("tcp", strings.TrimPrefix(server.AMQPURL, "amqp://"))
	harness.Check(t, err)
	tapped := &tap{Conn: socket}
	options.SASLType = amqp.SASLTypePlain(server.Admin.Name, server.Admin.Password)
	conn, err := amqp.NewConn(harness.Context(t), tapped, &options)
	harness.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn, tapped
}

func (c *tap) Read(into []byte) (int, error) {
	if len(c.unread) == 0 {
		frame := make([]byte, 8)
		if _, err := io.ReadFull(c.Conn, frame); err != nil {
			return 0, err
		}
		if size := int64(binary.BigEndian.Uint32(frame)); string(frame[:4]) != "AMQP" {
			c.largestFrame.Store(max(size, c.largestFrame.Load()))
			if size == 8 {
				c.heartbeats.Add(1)
			}
			frame = append(frame, make([]byte, size-8)...)
			if _, err := io.ReadFull(c.Conn, frame[8:]); err != nil {
				return 0, err
			}
		}
		c.unread = frame
	}
	c.stalled.Lock()
	defer c.stalled.Unlock()
	n := copy(into, c.unread)
	c.received, c.unread = append(c.received, into[:n]...), c.unread[n:]
	return n, nil
}

// find returns the matches of the pattern in all that the client has read.
func (c *tap) find(pattern *regexp.Regexp) []string {
	c.stalled.Lock()
	defer c.stalled.Unlock()
	return pattern.FindAllString(string(c.received), -1)
}

func (c *tap) Write(data []byte) (int, error) {
	defer c.writes.Add(1)
	return c.Conn.Write(data)
}

// SetReadDeadline is ignored, so that a busy machine does not trip the client's idle timeout.
func (*tap) SetReadDeadline(time.Time) error { return nil }
