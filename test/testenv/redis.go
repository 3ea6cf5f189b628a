package testenv

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"
)

// Redis is a redis-server process that ends with its test. Call its methods from one goroutine.
type Redis struct {
	t       testing.TB
	dir     string
	args    []string
	port    int
	process *os.Process
	exited  chan struct{}
}

// StartRedis starts a server with an append-only file on a free loopback port, and waits until it
// is ready. The args, such as "--requirepass", "x", override the defaults.
func StartRedis(t testing.TB, args ...string) *Redis {
	t.Helper()
	Need(t, RedisServer)
	r := &Redis{t: t, dir: t.TempDir(), args: args}
	t.Cleanup(r.Kill)
	var err error
	for range 10 {
		// Below the ephemeral range, so that no outgoing connection takes the port before a Restart.
		r.port = 10000 + rand.IntN(10000)
		if err = r.start(); err == nil {
			return r
		}
	}
	t.Fatal(err)
	return nil
}

func (r *Redis) start() error {
	log, err := os.Create(filepath.Join(r.dir, "redis.log"))
	if err != nil {
		return err
	}
	args := []string{"--bind", "127.0.0.1", "--port", strconv.Itoa(r.port), "--dir", r.dir, "--appendonly", "yes", "--save", ""}
	command := exec.Command("redis-server", append(args, r.args...)...)
	// Through a pipe, Wait also waits for a child that Redis has forked, which would go on writing to dir.
	piped := struct{ io.Writer }{log}
	command.Stdout, command.Stderr = piped, piped
	EndWithTests(command)
	if err := command.Start(); err != nil {
		return errors.Join(err, log.Close())
	}
	exited := make(chan struct{})
	r.process, r.exited = command.Process, exited
	go func() {
		_, _ = command.Wait(), log.Close() // The log tells why it ended.
		close(exited)
	}()

	// The log, unlike a PING, cannot be answered by some other owner of the port.
	deadline := time.After(30 * time.Second)
	for {
		select {
		case <-time.After(5 * time.Millisecond):
			if text, _ := os.ReadFile(log.Name()); bytes.Contains(text, []byte("Ready to accept connections")) {
				return nil
			}
			continue
		case <-exited:
		case <-deadline:
			r.Kill()
		}
		text, _ := os.ReadFile(log.Name())
		return fmt.Errorf("redis-server did not become ready:\n%s", text)
	}
}

// Addr returns the server's host and port.
func (r *Redis) Addr() string { return "127.0.0.1:" + strconv.Itoa(r.port) }

// URL returns the server's address as a value for store.url.
func (r *Redis) URL() string { return "redis://" + r.Addr() }

// Pid returns the id of the current process.
func (r *Redis) Pid() int { return r.process.Pid }

// Kill ends the server with SIGKILL, if it runs, and waits until it is gone.
func (r *Redis) Kill() {
	if r.process != nil {
		_ = r.process.Kill() // It may have ended already.
		<-r.exited
	}
}

// Restart kills the server, if it runs, and starts it on the same port with the same data.
func (r *Redis) Restart() {
	r.t.Helper()
	r.Kill()
	if err := r.start(); err != nil {
		r.t.Fatal(err)
	}
}

// SwitchToTLS restarts a server that was given its TLS files so that it speaks only TLS, and returns its URL.
func (r *Redis) SwitchToTLS() string {
	r.t.Helper()
	r.args = append(r.args, "--port", "0", "--tls-port", strconv.Itoa(r.port))
	r.Restart()
	return "rediss://" + r.Addr()
}

// Pause freezes the server: its connections stay open, but nothing is answered.
func (r *Redis) Pause() { r.signal(pauseSignal) }

// Resume undoes Pause.
func (r *Redis) Resume() { r.signal(resumeSignal) }

func (r *Redis) signal(signal os.Signal) {
	if err := r.process.Signal(signal); err != nil {
		r.t.Fatalf("sending %v to redis-server: %v", signal, err)
	}
}
