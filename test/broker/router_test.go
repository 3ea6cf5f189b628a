package broker_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/Azure/go-amqp"

	"github.com/credence/credence/test/internal/harness"
	"github.com/credence/credence/test/testenv"
)

func TestLinkRouting(t *testing.T) {
	t.Parallel()
	testenv.Need(t, testenv.Proton)
	server := harness.Start(t, harness.Embedded(t))
	tenants := []string{server.NewTenant(t, "d"), server.NewTenant(t, "d")}
	account, address := server.NewAccount(t, "provisioner", tenants...), fmt.Sprint("127.0.0.1:", freePorts(t, 1)[0])
	command := exec.Command(testenv.Python, "-B", "testdata/router.py", address, server.AMQPURL, account.Name, account.Password)
	command.Stderr = os.Stderr
	router := startChild(t, command)
	t.Cleanup(func() { router.end(os.Kill) })
	connect := func(t *testing.T) (conn *amqp.Conn) {
		harness.Eventually(t, "the router listens", func() bool {
			conn, _ = amqp.Dial(harness.Context(t), "amqp://"+address, &amqp.ConnOptions{SASLType: amqp.SASLTypeAnonymous()})
			return conn != nil
		})
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}

	// One client takes no replies, one is refused, one sends nonsense and one leaves in mid-request.
	stuck, err := harness.Attach(harness.Context(t), connect(t), "credentials/"+tenants[0], nil, &amqp.ReceiverOptions{Credit: -1})
	harness.Check(t, err)
	waiting := stuck.Request("get", pskQuery("a"))
	harness.Check(t, stuck.Sender.Send(harness.Context(t), waiting, nil))
	_, err = harness.Attach(harness.Context(t), connect(t), "credentials/DEFAULT_TENANT", nil, nil)
	harness.WantCondition(t, err, amqp.ErrCondUnauthorizedAccess)
	conn := connect(t)
	leaving := harness.OpenLinks(t, conn, "credentials/"+tenants[1])
	harness.WantCondition(t, leaving.Sender.Send(harness.Context(t), leaving.Request("", "{}"), nil), "hono:bad-request")
	harness.WantCondition(t, leaving.Sender.Send(harness.Context(t), leaving.Request("get", strings.Repeat("x", 200<<10)), nil), amqp.ErrCondMessageSizeExceeded)
	// A reply may not go to another tenant's client, although it is on the same connection.
	crossing := leaving.Request("get", pskQuery("a"))
	crossing.Properties.ReplyTo = &stuck.ReplyTo
	harness.WantCondition(t, leaving.Sender.Send(harness.Context(t), crossing, nil), "hono:bad-request")
	harness.Check(t, leaving.Sender.Send(harness.Context(t), leaving.Request("add", psk("d", "left", "AQID")), nil))
	_ = conn.Close()

	t.Run("clients", func(t *testing.T) {
		for i := range 30 {
			links := harness.OpenLinks(t, connect(t), "credentials/"+tenants[i%2])
			t.Run(fmt.Sprint(i), func(t *testing.T) {
				t.Parallel()
				fourOperations(t, links)
			})
		}
	})
	harness.Check(t, stuck.Receiver.IssueCredit(1))
	awaitReply(t, stuck, waiting).Want(t, 404)

	if got := metric(t, server, "credence_amqp_connections", `via="listener"`); got != 1 {
		t.Errorf("the clients came on %d connections, want 1", got)
	}
	if got := metric(t, server, "credence_amqp_rejected_total", `via="listener"`); got != 3 {
		t.Errorf("%d messages count as rejected, want 3", got)
	}
	if _, err := server.Dial(t, harness.Account{Name: account.Name, Password: "wrong"}, amqp.ConnOptions{}); err == nil ||
		metric(t, server, "credence_amqp_refused_sign_ins_total") != 1 {
		t.Errorf("a wrong password (%v) is not counted", err)
	}
}
