package broker

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"

	"github.com/credence/credence/amqpapi/internal/codec"
)

const (
	// MaxMessageSize is the size past which a message arrives cut, with one byte more than this.
	MaxMessageSize = 128 << 10
	// maxFrameSize is lenient, since some brokers overstep the 64 KiB that go-amqp announces.
	maxFrameSize = 1 << 20
)

// opaqueConn keeps go-amqp from decoding the messages that it receives: it wraps the payload of
// each transfer frame in a Data section, so that the sections, joined, are the message as sent.
//
// go-amqp closes a link on a message that it cannot decode, without settling it, so the broker
// would deliver that message again for ever. Nor does it bound nesting or, unless the broker
// does, size. A connection must have one receiver at most.
type opaqueConn struct {
	net.Conn
	in *bufio.Reader

	frame, rewritten []byte
	ready            []byte // what Read has yet to return, of one of those
	passed           int    // bytes of the message in progress
}

func newOpaqueConn(conn net.Conn) *opaqueConn {
	return &opaqueConn{Conn: conn, in: bufio.NewReader(conn)}
}

func (c *opaqueConn) Read(into []byte) (int, error) {
	if len(c.ready) == 0 {
		if err := c.next(); err != nil {
			return 0, err
		}
	}
	n := copy(into, c.ready)
	c.ready = c.ready[n:]
	return n, nil
}

// next makes a protocol header or a frame ready.
func (c *opaqueConn) next() error {
	if err := c.fill(0, codec.FrameHeaderSize); err != nil {
		return err
	}
	if string(c.frame[:4]) == "AMQP" { // as a frame's size it is far past the limit
		c.ready = c.frame
		return nil
	}
	var frame codec.Frame
	size, err := frame.Parse(c.frame, maxFrameSize)
	if err != nil {
		return err
	}
	if err := c.fill(codec.FrameHeaderSize, size); err != nil {
		return err
	}
	if _, err := frame.Parse(c.frame, maxFrameSize); err != nil {
		return err
	}
	// go-amqp does not skip an extended header.
	c.rewritten = append(c.rewritten[:0], 0, 0, 0, 0, codec.FrameHeaderSize/4, frame.Type, byte(frame.Channel>>8), byte(frame.Channel))
	if c.rewritten, err = c.appendBody(c.rewritten, frame.Body); err != nil {
		return err
	}
	binary.BigEndian.PutUint32(c.rewritten, uint32(len(c.rewritten)))
	c.ready = c.rewritten
	return nil
}

func (c *opaqueConn) fill(from, to int) error {
	c.frame = slices.Grow(c.frame[:from], to-from)[:to]
	_, err := io.ReadFull(c.in, c.frame[from:])
	if errors.Is(err, io.EOF) && from > 0 {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (c *opaqueConn) appendBody(out, body []byte) ([]byte, error) {
	if len(body) == 0 {
		return out, nil
	}
	var fields codec.Fields
	kind, payload, err := fields.Open(body)
	if err != nil || kind != codec.DescriptorTransfer {
		return append(out, body...), err
	}
	var transfer codec.Transfer
	if err := transfer.Decode(&fields); err != nil {
		return nil, err
	}
	out = append(out, body[:len(body)-len(payload)]...)
	if payload = payload[:min(len(payload), MaxMessageSize+1-c.passed)]; len(payload) > 0 {
		out = codec.AppendData(out, payload)
	}
	if c.passed += len(payload); !transfer.More || transfer.Aborted {
		c.passed = 0
	}
	return out, nil
}
