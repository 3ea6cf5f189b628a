package engine

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"
	"time"
)

// memorySocket reads from a slice and counts what is written.
type memorySocket struct {
	net.Conn
	input           []byte
	writes, written int
}

func (s *memorySocket) Read(p []byte) (int, error) {
	n := copy(p, s.input)
	s.input = s.input[n:]
	return n, nil
}

func (s *memorySocket) Write(p []byte) (int, error) {
	s.writes++
	s.written += len(p)
	return len(p), nil
}

func (*memorySocket) RemoteAddr() net.Addr             { return nil }
func (*memorySocket) SetDeadline(time.Time) error      { return nil }
func (*memorySocket) SetReadDeadline(time.Time) error  { return nil }
func (*memorySocket) SetWriteDeadline(time.Time) error { return nil }

func lookup() string {
	m := message("credentials-client-0123456789", "get", "r", []byte(`{"type":"hashed-password","auth-id":"user-00000000"}`))
	m.Properties.ContentType = new("application/json")
	return string(must(m.MarshalBinary()))
}

// lookups returns a function that takes a burst of look-ups through the reader's steps, the codec
// and an echo handler: everything but the system calls.
func lookups(t testing.TB, count int) (func(), *memorySocket) {
	socket := &memorySocket{input: greeting()}
	c := newConn(NewServer(Config{Authenticate: echoAuthenticate, Limits: Limits{IdleTimeout: time.Hour}}), socket)
	check(t, c.handshake())
	t.Cleanup(func() {
		c.timer.Stop()
		if c.closed || c.unfinished != 0 || !c.sessions[0].links[1].live {
			t.Errorf("the look-ups were not all served: %s", c.closeCause)
		}
	})
	serve := func() {
		for len(socket.input) > 0 {
			_ = c.input.read()
			c.process()
			c.Flush()
		}
	}
	serve()
	id, frame := uint32(0x01020304), request(0x01020304, lookup())
	offset, burst := bytes.Index(frame, []byte{1, 2, 3, 4}), bytes.Repeat(frame, count)
	run := func() {
		for at := offset; at < len(burst); at += len(frame) {
			binary.BigEndian.PutUint32(burst[at:], id)
			id++
		}
		socket.input = burst
		serve()
	}
	run()
	socket.writes, socket.written = 0, 0
	return run, socket
}

func raceDetector() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func TestLookupsDoNotAllocate(t *testing.T) {
	if raceDetector() {
		t.Skip("the race detector makes sync.Pool drop buffers")
	}
	for _, count := range []int{1, 256} {
		run, socket := lookups(t, count)
		if got := testing.AllocsPerRun(999, run); got != 0 || socket.writes != 1000 || socket.written < 1000*count*150 {
			t.Errorf("bursts of %d: %v allocations each, and %d writes of %d bytes for 1000", count, got, socket.writes, socket.written)
		}
	}
}

func BenchmarkLookup(b *testing.B) {
	for _, count := range []int{1, 256} {
		b.Run(fmt.Sprint("burst=", count), func(b *testing.B) {
			run, _ := lookups(b, count)
			b.ReportAllocs()
			for b.Loop() {
				run()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*count), "ns/lookup")
		})
	}
}

// heldWrites keeps what TLS writes, so that many records reach the server together.
type heldWrites struct {
	net.Conn
	held *bytes.Buffer
}

func (h *heldWrites) Write(p []byte) (int, error) {
	if h.held != nil {
		return h.held.Write(p)
	}
	return h.Conn.Write(p)
}

func TestTLSRecordsThatArriveTogetherAreReadTogether(t *testing.T) {
	certificate, roots := selfSigned("server")
	clientEnd, serverEnd := net.Pipe()
	defer serverEnd.Close()
	go func() {
		wire := &heldWrites{Conn: clientEnd}
		client := tls.Client(wire, &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"})
		_ = client.Handshake()
		for range 2 {
			wire.held = new(bytes.Buffer)
			for range 200 {
				_, _ = client.Write(make([]byte, 100))
			}
			_, _ = clientEnd.Write(wire.held.Bytes())
		}
	}()
	records := &recordSource{Conn: serverEnd}
	secure := tls.Server(records, &tls.Config{Certificates: []tls.Certificate{certificate}, SessionTicketsDisabled: true})
	check(t, secure.Handshake())
	var in input
	in.open(secure, records)
	for range 3 { // The first burst takes two reads, as it finds the buffers small.
		check(t, in.read())
	}
	if got := len(in.unread()); got != 2*200*100 {
		t.Errorf("three reads gave %d bytes, want both bursts", got)
	}
}

func TestIdleConnectionIsSmall(t *testing.T) {
	if raceDetector() {
		t.Skip("the race detector enlarges stacks")
	}
	t.Run("plain", func(t *testing.T) { checkIdleSize(t, nil, nil, 16<<10) })
	// crypto/tls keeps a buffer as large as the largest record that it has read.
	t.Run("TLS", func(t *testing.T) {
		certificate, roots := selfSigned("server")
		checkIdleSize(t, &tls.Config{Certificates: []tls.Certificate{certificate}}, &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"}, 40<<10)
	})
}

// checkIdleSize measures connections that have served a burst of requests and come to rest.
func checkIdleSize(t *testing.T, serverTLS, clientTLS *tls.Config, budget int) {
	const count = 200
	inUse := func() int {
		runtime.GC()
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc + stats.StackInuse)
	}
	server, address := serve(t, Config{TLS: serverTLS}, listen())
	burst := greeting()
	for id := range uint32(100) {
		burst = append(burst, request(id, lookup())...)
	}
	before := inUse()
	for range count {
		socket := must(net.Dial("tcp", address))
		defer socket.Close()
		stream := socket
		if clientTLS != nil {
			stream = tls.Client(socket, clientTLS)
		}
		must(stream.Write(burst))
		must(io.CopyN(io.Discard, stream, 100*150))
	}
	eventually(t, "the connections to rest", func() bool {
		server.mu.Lock()
		defer server.mu.Unlock()
		busy := false
		for c := range server.conns {
			c.mu.Lock()
			busy = busy || c.busy
			c.mu.Unlock()
		}
		return !busy && len(server.conns) == count
	})
	each := (inUse() - before) / count
	t.Logf("%d bytes for each connection, the client's socket included", each)
	if each > budget {
		t.Errorf("the budget is %d", budget)
	}
}
