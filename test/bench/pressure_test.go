//go:build linux

package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/Azure/go-amqp"
	"golang.org/x/sync/errgroup"

	"github.com/credence/credence/test/internal/harness"
)

// BenchmarkIdleConnections gives the growth of the resident set for each signed-in connection that
// has two links and has made a look-up.
func BenchmarkIdleConnections(b *testing.B) {
	const connections = 10_000
	d := deploy(b, "embedded", 1)
	all := rounds{}
	for b.Loop() {
		d.Restart(b)
		d.lookUp(b, shape{1, 1, 1})
		before := residentKiB(b, d.Pid())
		var open []*amqp.Conn
		for range connections {
			conn := d.Connect(b, d.Admin)
			open = append(open, conn)
			harness.OpenLinks(b, conn, "credentials/"+d.tenant).
				Call(b, "get", []byte(`{"type":"hashed-password","auth-id":"user-00000000"}`)).Want(b, http.StatusOK)
		}
		time.Sleep(3 * time.Second) // for the last to come to rest, and one check of all their accounts
		all.add((residentKiB(b, d.Pid())-before)/connections, "KiB/connection")
		for _, conn := range open {
			harness.Check(b, conn.Close())
		}
	}
	all.report(b)
}

// BenchmarkFloods measures look-ups while 32 clients for each flood keep the server hashing.
func BenchmarkFloods(b *testing.B) {
	for _, kind := range stores {
		d := deploy(b, kind, 10_000)
		for _, c := range []struct {
			name   string
			floods []flood
		}{{"none", nil}, {"sign-ins", []flood{d.signIn}}, {"bcrypt", []flood{d.setPassword}}, {"both", []flood{d.signIn, d.setPassword}}} {
			b.Run(kind+"/"+c.name, func(b *testing.B) {
				all := rounds{}
				for b.Loop() {
					start, stop := time.Now(), startFloods(b, c.floods)
					r, _ := d.lookUp(b, shape{1, 256, 50_000})
					all.add(float64(stop())/time.Since(start).Seconds(), "hashes/s")
					all.add(r.P99/1000, "p99-ms")
				}
				all.report(b)
			})
		}
		d.Stop(b)
	}
}

// A flood makes the server hash one password. No two calls get the same number.
type flood func(ctx context.Context, number uint32) error

var floodNumber atomic.Uint32

// startFloods returns a function that ends them, and says how many hashes were made.
func startFloods(b *testing.B, floods []flood) (stop func() int64) {
	var group errgroup.Group
	var hashes atomic.Int64
	var stopped atomic.Bool
	for _, flood := range floods {
		for range 32 {
			group.Go(func() error {
				for !stopped.Load() && b.Context().Err() == nil {
					if err := flood(b.Context(), floodNumber.Add(1)); err != nil {
						return err
					}
					hashes.Add(1)
				}
				return nil
			})
		}
	}
	return func() int64 {
		stopped.Store(true)
		harness.Check(b, group.Wait())
		return hashes.Load()
	}
}

// signIn fails to, each time from another loopback address, so that no throttle spares the hash.
func (d *deployment) signIn(ctx context.Context, number uint32) error {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 1, byte(number>>8), byte(number))}}
	socket, err := dialer.DialContext(ctx, "tcp", strings.TrimPrefix(d.AMQPURL, "amqp://"))
	if err != nil {
		return err
	}
	defer socket.Close()
	if _, err = amqp.NewConn(ctx, socket, &amqp.ConnOptions{SASLType: amqp.SASLTypePlain("admin", fmt.Sprint("wrong-", number))}); err == nil {
		return errors.New("a wrong password was taken")
	} else if !strings.Contains(err.Error(), "code 0x1") { // the outcome "auth"
		return err
	}
	return nil
}

func (d *deployment) setPassword(_ context.Context, number uint32) error {
	device := fmt.Sprintf("device-%08d", int(number)%d.devices)
	path := "/v1/devices/" + d.tenant + "/flood-" + device
	if _, err := d.TryHTTP(d.Admin, http.MethodPost, path, nil); err != nil {
		return err
	}
	response, err := d.TryHTTP(d.Admin, http.MethodPut, strings.Replace(path, "devices", "credentials", 1),
		fmt.Sprintf(`[{"type":"hashed-password","auth-id":%q,"secrets":[{"pwd-plain":"password"}]}]`, device))
	if err == nil && response.Status != http.StatusNoContent {
		return fmt.Errorf("status %d: %s", response.Status, response.Body)
	}
	return err
}
