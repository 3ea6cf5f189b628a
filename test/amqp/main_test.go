// Package amqp_test holds the built binary to the Credentials API's specification, through stock clients.
package amqp_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/Azure/go-amqp"

	"github.com/credence/credence/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func eachServer(t *testing.T, test func(t *testing.T, server *harness.Server)) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) { test(t, harness.Start(t, store)) })
}

// replica returns a second server on Redis, and the only possible one on the embedded store.
func replica(t *testing.T, store harness.Store, first *harness.Server) *harness.Server {
	if store.Redis == nil {
		return first
	}
	return harness.Start(t, store)
}

// adminLinks opens links on a new connection.
func adminLinks(t *testing.T, server *harness.Server, tenant string) *harness.Links {
	t.Helper()
	return harness.OpenLinks(t, server.Connect(t, server.Admin), "credentials/"+tenant)
}

func psk(device, authID string) string {
	return fmt.Sprintf(`{"device-id":%q,"type":"psk","auth-id":%q,"key":"AQIDBAUGBwg="}`, device, authID)
}

func pskQuery(authID string) string { return fmt.Sprintf(`{"type":"psk","auth-id":%q}`, authID) }

// with adds members to the text of a JSON object.
func with(object, members string) string {
	return strings.TrimSuffix(object, "}") + "," + members + "}"
}

// condition returns the server's reason for an error, or "" if it gave none.
func condition(err error) amqp.ErrCond {
	if remote, ok := errors.AsType[*amqp.Error](err); ok && remote != nil {
		return remote.Condition
	}
	return ""
}

// pipeline sends the requests without waiting for any outcome, and returns the replies in their order.
// The function meanwhile, if any, runs before the first reply is taken.
func pipeline(t *testing.T, links *harness.Links, requests []*amqp.Message, meanwhile func()) []harness.Reply {
	t.Helper()
	ctx, sent := harness.Context(t), make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < len(requests) && err == nil; i++ {
			_, err = links.Sender.SendWithReceipt(ctx, requests[i], nil)
		}
		sent <- err
	}()
	if meanwhile != nil {
		meanwhile()
	}
	byID := map[any]harness.Reply{}
	for range requests {
		reply, err := links.Receive(ctx)
		if err != nil {
			t.Fatalf("after %d of %d replies: %v", len(byID), len(requests), err)
		}
		byID[reply.Properties.CorrelationID] = reply
	}
	harness.Check(t, <-sent)
	replies := make([]harness.Reply, len(requests))
	for i, request := range requests {
		var ok bool
		if replies[i], ok = byID[request.Properties.MessageID]; !ok {
			t.Fatalf("request %d was not answered", i)
		}
	}
	return replies
}
