//go:build !race

// The race detector makes sync.Pool drop what it is given.

package amqpapi

import (
	"bytes"
	"context"
	"math"
	"net"
	"testing"
	"time"

	"github.com/Azure/go-amqp"

	"github.com/credence/credence/amqpapi/internal/codec"
	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/account"
	"github.com/credence/credence/auth/device"
	"github.com/credence/credence/store"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// serveOneDevice returns a socket to a server whose tenant T has the device d.
func serveOneDevice(t *testing.T) net.Conn {
	ctx, admin := t.Context(), &auth.Caller{Name: "admin", Roles: []auth.Role{auth.Admin}}
	st := must(store.Open(ctx, store.Options{Dir: t.TempDir(), MasterKey: make([]byte, 32)}))
	accounts, devices := account.New(st, account.Options{}), device.New(st, device.Options{CacheMaxAge: time.Minute})
	must(accounts.Bootstrap(ctx, "password", func() error { return nil }))
	must(devices.CreateTenant(ctx, admin, "T", []byte(`{"ext":{"marker":1}}`)))
	must(devices.CreateDevice(ctx, admin, "T", "d", []byte(`{"defaults":{"marker":1}}`)))
	must(devices.Import(ctx, admin, "T", []byte(`[{"device-id":"d","type":"psk","auth-id":"a","key":"AQID","marker":1}]`), device.ImportOptions{}))

	server, listener := NewServer(Options{Accounts: accounts, Devices: devices}), must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = server.Serve(listener) }()
	socket := must(net.Dial("tcp", listener.Addr().String()))
	t.Cleanup(func() { _, _, _ = socket.Close(), server.Shutdown(context.Background()), st.Close() })
	_ = socket.SetDeadline(time.Now().Add(time.Minute))
	return socket
}

// greeting signs in, and attaches a request link, as handle 0, and its reply link.
func greeting(target string) []byte {
	out := (&codec.SASLInit{Mechanism: []byte("PLAIN"), Response: []byte("\x00admin\x00password")}).Append([]byte("AMQP\x03\x01\x00\x00"))
	out = (&codec.Open{ContainerID: []byte("c"), MaxFrameSize: 1 << 16}).Append(append(out, "AMQP\x00\x01\x00\x00"...))
	out = (&codec.Begin{IncomingWindow: math.MaxInt32, OutgoingWindow: math.MaxInt32}).Append(out, 0)
	out = (&codec.Attach{
		Name: []byte("requests"), InitialDeliveryCount: codec.Some(0),
		Target: codec.Terminus{Kind: codec.DescriptorTarget, Address: []byte(target)},
	}).Append(out, 0)
	out = (&codec.Attach{
		Name: []byte("replies"), Handle: 1, Receiver: true,
		Source: codec.Terminus{Kind: codec.DescriptorSource, Address: []byte(target + "/r")},
	}).Append(out, 0)
	return (&codec.Flow{IncomingWindow: math.MaxInt32, Handle: codec.Some(1), DeliveryCount: codec.Some(0), LinkCredit: codec.Some(math.MaxInt32)}).Append(out, 0)
}

// TestLookUpsDoNotAllocate follows look-ups from socket to socket, with a client that allocates nothing itself.
func TestLookUpsDoNotAllocate(t *testing.T) {
	for _, c := range []struct{ target, subject, body string }{
		{"credentials/T", "get", `{"type":"psk","auth-id":"a"}`},
		{"registration/T", "assert", ""},
		{"tenant", "get", `{"tenant-id":"T"}`},
	} {
		const burst = 200
		socket, out, in, id := serveOneDevice(t), greeting(c.target), make([]byte, 1<<20), uint32(0)
		request := must((&amqp.Message{
			Properties:            &amqp.MessageProperties{MessageID: "1", Subject: &c.subject, ReplyTo: new(c.target + "/r")},
			ApplicationProperties: map[string]any{"device_id": "d"},
			Data:                  [][]byte{[]byte(c.body)},
		}).MarshalBinary())
		allocations := testing.AllocsPerRun(100, func() {
			for range burst {
				out = (&codec.Transfer{DeliveryID: codec.Some(id)}).Append(out, 0, request)
				id++
			}
			must(socket.Write(out))
			out = out[:0]
			for n := 0; bytes.Count(in[:n], []byte(`"marker"`)) < burst; {
				n += must(socket.Read(in[n:]))
			}
		})
		if allocations > 2 {
			t.Errorf("%s: %v allocations for %d look-ups", c.target, allocations, burst)
		}
	}
}
