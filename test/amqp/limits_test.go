package amqp_test

import (
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/Azure/go-amqp"

	"github.com/credence/credence/test/internal/harness"
)

func TestClientsThatNeverSignInAreDropped(t *testing.T) {
	t.Parallel()
	const saslHeader = "AMQP\x03\x01\x00\x00"
	server := harness.Start(t, harness.Embedded(t))
	links := adminLinks(t, server, "DEFAULT_TENANT")
	sockets := map[string]net.Conn{}
	for name, greeting := range map[string]string{
		"silence":          saslHeader,
		"another protocol": "GET / HTTP/1.1\r\n\r\n",
		"a frame of 4 GiB": saslHeader + "\xff\xff\xff\xff\x02\x01\x00\x00",
	} {
		socket, err := net.Dial("tcp", strings.TrimPrefix(server.AMQPURL, "amqp://"))
		harness.Check(t, err)
		defer socket.Close()
		harness.Check(t, socket.SetDeadline(time.Now().Add(harness.Patience)))
		_, err = io.WriteString(socket, greeting)
		harness.Check(t, err)
		sockets[name] = socket
	}
	for name, socket := range sockets {
		answer, err := io.ReadAll(socket)
		if errors.Is(err, os.ErrDeadlineExceeded) || !strings.HasPrefix(string(answer), saslHeader) {
			t.Errorf("%s: got %q, %v; want the SASL header and then the end", name, answer, err)
		}
	}
	links.Call(t, "get", getA).Want(t, 404)
}

func TestMaxConnections(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, harness.Embedded(t), "amqp.max_connections=2")
	first, second := server.Connect(t, server.Admin), adminLinks(t, server, "DEFAULT_TENANT")
	if _, err := server.Dial(t, server.Admin, amqp.ConnOptions{}); err == nil {
		t.Error("a third connection was let in")
	}
	second.Call(t, "get", getA).Want(t, 404)
	harness.Check(t, first.Close())
	harness.Eventually(t, "the free place is given out", func() bool {
		_, err := server.Dial(t, server.Admin, amqp.ConnOptions{})
		return err == nil
	})
}
