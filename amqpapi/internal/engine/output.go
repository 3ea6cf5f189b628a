package engine

import (
	"errors"
	"log/slog"
	"os"
	"sync"
	"time"
)

// maxPooledOutput keeps a rare huge write from pinning its buffer.
const maxPooledOutput = 512 << 10

var outputBuffers = sync.Pool{New: func() any { return new(make([]byte, 0, 4096)) }}

// out returns the queue of bytes to write, for appending whole frames.
func (c *Conn) out() *[]byte {
	if c.output == nil {
		c.output = outputBuffers.Get().(*[]byte)
	}
	return c.output
}

// Flush writes all that is queued, in one write. If the peer does not read, it blocks until the
// write timeout ends the connection.
func (c *Conn) Flush() {
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	for more := true; more; {
		var output *[]byte
		if output, more = c.takeOutput(); output == nil {
			return
		}
		err := c.write(*output)
		if cap(*output) <= maxPooledOutput {
			*output = (*output)[:0]
			outputBuffers.Put(output)
		}
		if err == nil {
			continue
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			c.abandon(slog.LevelWarn, "write timeout: the peer does not read")
		} else {
			c.abandon(slog.LevelDebug, err.Error())
		}
		_ = c.socket.Close() // Nothing may follow a frame that is half written.
		return
	}
}

// takeOutput completes the queue with the frames that were held back to be merged, and takes it.
// It reports whether replies still wait for room in the queue. It takes mu.
func (c *Conn) takeOutput() (output *[]byte, more bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		if c.congested {
			c.congested = false
			c.resumeAll()
		}
		c.sendAccepts()
		c.sendDueCredit()
		if c.draining && c.unfinished == 0 {
			c.close(errShutdown, slog.LevelDebug, errShutdown.Error())
		}
	}
	output, c.output = c.output, nil
	if output != nil {
		c.lastWrite = c.age()
	}
	return output, c.congested
}

// write must be called without mu.
func (c *Conn) write(data []byte) error {
	if err := c.socket.SetWriteDeadline(time.Now().Add(c.limits.WriteTimeout)); err != nil {
		return err
	}
	_, err := c.stream.Write(data)
	if c.stream != c.socket {
		// TLS also writes on its own, to answer a key update, and must not meet an old deadline.
		_ = c.socket.SetWriteDeadline(time.Time{})
	}
	return err
}
