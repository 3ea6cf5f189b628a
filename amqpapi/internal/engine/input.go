package engine

import (
	"errors"
	"io"
	"net"
	"sync"
)

const (
	smallBufferSize = 1 << 10  // holds a lone request
	largeBufferSize = 64 << 10 // holds a burst, or the largest frame
)

var largeBuffers = sync.Pool{New: func() any { return new([largeBufferSize]byte) }}

// buffer holds bytes that are read but not yet used. It has a small array of its own, and borrows
// a large one from the first read that fills the small one until shrink.
type buffer struct {
	small      []byte
	large      *[largeBufferSize]byte
	start, end int
}

func (b *buffer) array() []byte {
	if b.large != nil {
		return b.large[:]
	}
	return b.small
}

func (b *buffer) unread() []byte { return b.array()[b.start:b.end] }

// fill reads once. It moves the unread bytes, so no view of the buffer may be in use.
func (b *buffer) fill(source io.Reader) error {
	unread := b.unread()
	if b.large == nil && b.end == len(b.small) {
		b.large = largeBuffers.Get().(*[largeBufferSize]byte)
		b.moveToFront(unread)
	} else if b.start > 0 {
		b.moveToFront(unread)
	}
	n, err := source.Read(b.array()[b.end:])
	b.end += n
	return err
}

func (b *buffer) moveToFront(unread []byte) { b.start, b.end = 0, copy(b.array(), unread) }

// shrink gives the large array back, unless the unread bytes need it.
func (b *buffer) shrink() {
	if unread, large := b.unread(), b.large; large != nil && len(unread) < len(b.small) {
		b.large = nil
		b.moveToFront(unread)
		largeBuffers.Put(large)
	}
}

// input is the plain text that a connection has received.
type input struct {
	buffer
	stream  io.Reader
	records *recordSource // nil without TLS
}

func (in *input) open(stream io.Reader, records *recordSource) {
	in.small, in.stream, in.records = make([]byte, smallBufferSize), stream, records
	if records != nil {
		records.buffer.small = make([]byte, smallBufferSize)
	}
}

// read waits for input, and takes all that is at hand and fits. It may add bytes and also fail.
func (in *input) read() error {
	err := in.fill(in.stream)
	if in.records == nil {
		return err
	}
	// TLS yields one record for each read, and some clients send one for each frame.
	in.records.noWait = true
	for err == nil && in.end < largeBufferSize {
		err = in.fill(in.stream)
	}
	in.records.noWait = false
	if errors.Is(err, wouldWaitError{}) {
		return nil
	}
	return err
}

func (in *input) shrink() {
	in.buffer.shrink()
	if in.records != nil {
		in.records.buffer.shrink()
	}
}

// recordSource lies between TLS and the socket. It reads a burst of records in one system call,
// and lets input decrypt them all without the risk of waiting for more.
type recordSource struct {
	net.Conn
	buffer buffer // has no array, and is bypassed, until the handshake is over
	noWait bool
}

func (r *recordSource) Read(p []byte) (int, error) {
	if r.buffer.small == nil {
		return r.Conn.Read(p)
	}
	if len(r.buffer.unread()) == 0 {
		if r.noWait {
			return 0, wouldWaitError{}
		}
		if err := r.buffer.fill(r.Conn); len(r.buffer.unread()) == 0 {
			return 0, err
		}
	}
	n := copy(p, r.buffer.unread())
	r.buffer.start += n
	return n, nil
}

// wouldWaitError poses as a timeout, which is the kind of read error that crypto/tls survives.
type wouldWaitError struct{}

func (wouldWaitError) Error() string   { return "no more input is at hand" }
func (wouldWaitError) Timeout() bool   { return true }
func (wouldWaitError) Temporary() bool { return true }
