package broker_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/Azure/go-amqp"

	"github.com/credence/credence/test/internal/harness"
	"github.com/credence/credence/test/testenv"
)

const (
	rabbitUser     = "credence"
	rabbitPassword = "rabbit-password"
	// Erlang boots slowly on a busy machine.
	bootPatience = 4 * harness.Patience
)

// rabbit is a RabbitMQ node on loopback, with its own directories, ports and epmd.
type rabbit struct {
	dir           string
	env           []string
	port, tlsPort int
	authority     harness.Certificate
	node          *child
}

type child struct {
	process *os.Process
	exited  chan struct{}
}

func startChild(t *testing.T, command *exec.Cmd) *child {
	t.Helper()
	testenv.EndWithTests(command)
	harness.Check(t, command.Start())
	c := &child{command.Process, make(chan struct{})}
	go func() {
		_ = command.Wait() // Its output tells why it ended.
		close(c.exited)
	}()
	return c
}

func (c *child) end(signal os.Signal) {
	_ = c.process.Signal(signal) // It may have ended already.
	<-c.exited
}

// freePorts are below the ephemeral range, so that no outgoing connection takes one during a
// restart, and above those of the tests' Redis servers.
func freePorts(t *testing.T, n int) (ports []int) {
	for range 100 {
		port := 20000 + rand.IntN(5000)
		if listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port)); err == nil {
			defer listener.Close()
			if ports = append(ports, port); len(ports) == n {
				return ports
			}
		}
	}
	t.Fatal("no free ports")
	return nil
}

func startRabbit(t *testing.T) *rabbit {
	testenv.Need(t, testenv.RabbitMQ)
	ports := freePorts(t, 4)
	r := &rabbit{dir: t.TempDir(), port: ports[0], tlsPort: ports[1], authority: harness.NewAuthority(t)}
	identity, epmdPort := r.authority.Issue(t, "rabbit"), strconv.Itoa(ports[2])
	file := func(name, content string) string {
		path := filepath.Join(r.dir, name)
		harness.Check(t, os.WriteFile(path, []byte(content), 0o600))
		return path
	}
	r.env = []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + r.dir, "LANG=C.UTF-8",
		"ERL_EPMD_ADDRESS=127.0.0.1", "ERL_EPMD_PORT=" + epmdPort, "RABBITMQ_DIST_PORT=" + strconv.Itoa(ports[3]),
		"RABBITMQ_NODENAME=credence-test@localhost", "RABBITMQ_LOGS=-", "RABBITMQ_LOG_BASE=" + r.dir,
		"RABBITMQ_MNESIA_BASE=" + filepath.Join(r.dir, "data"),
		"RABBITMQ_CONF_ENV_FILE=" + file("env.conf", ""),
		"RABBITMQ_ADVANCED_CONFIG_FILE=" + file("advanced.config", "[]."),
		"RABBITMQ_ENABLED_PLUGINS_FILE=" + file("plugins", "[rabbitmq_amqp1_0,rabbitmq_auth_mechanism_ssl]."),
		"RABBITMQ_CONFIG_FILE=" + file("rabbitmq.conf", fmt.Sprintf(`
listeners.tcp.1 = 127.0.0.1:%d
listeners.ssl.1 = 127.0.0.1:%d
ssl_options.cacertfile = %s
ssl_options.certfile = %s
ssl_options.keyfile = %s
ssl_options.verify = verify_peer
ssl_options.fail_if_no_peer_cert = false
ssl_cert_login_from = common_name
auth_mechanisms.1 = PLAIN
auth_mechanisms.2 = EXTERNAL
default_user = %s
default_pass = %s
disk_free_limit.absolute = 1MB
`, r.port, r.tlsPort, r.authority.CertFile, identity.CertFile, identity.KeyFile, rabbitUser, rabbitPassword)),
		"RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS=+S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
		// With this the script becomes the node, so that its process id is the node's.
		"RUNNING_UNDER_SYSTEMD=true",
	}
	epmd := startChild(t, exec.Command("epmd", "-address", "127.0.0.1", "-port", epmdPort))
	t.Cleanup(func() { epmd.end(os.Kill) })
	harness.Eventually(t, "epmd listens", func() bool { return exec.Command("epmd", "-port", epmdPort, "-names").Run() == nil })
	t.Cleanup(func() {
		if r.node != nil {
			r.node.end(os.Kill)
		}
		if log := r.log(); t.Failed() {
			t.Logf("the end of RabbitMQ's log:\n%s", log[max(0, len(log)-3000):])
		}
	})
	r.start(t)
	return r
}

func (r *rabbit) log() []byte {
	text, _ := os.ReadFile(filepath.Join(r.dir, "output"))
	return text
}

func (r *rabbit) start(t *testing.T) {
	t.Helper()
	output, err := os.Create(filepath.Join(r.dir, "output"))
	harness.Check(t, err)
	defer output.Close()
	command := exec.Command("/usr/lib/rabbitmq/bin/rabbitmq-server")
	command.Dir, command.Env, command.Stdout, command.Stderr = r.dir, r.env, output, output
	r.node = startChild(t, command)
	for deadline := time.After(bootPatience); !bytes.Contains(r.log(), []byte("started TLS (SSL) listener")); {
		select {
		case <-time.After(50 * time.Millisecond):
		case <-r.node.exited:
			t.Fatal("RabbitMQ ended")
		case <-deadline:
			t.Fatal("RabbitMQ did not start")
		}
	}
}

func (r *rabbit) address() string { return "127.0.0.1:" + strconv.Itoa(r.port) }

func urlOf(address string) string {
	return "amqp://" + rabbitUser + ":" + rabbitPassword + "@" + address
}

func (r *rabbit) session(t *testing.T) *amqp.Session {
	t.Helper()
	conn, err := amqp.Dial(harness.Context(t), urlOf(r.address()), nil)
	harness.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() }) // The node may have gone.
	session, err := conn.NewSession(harness.Context(t), nil)
	harness.Check(t, err)
	return session
}

func (r *rabbit) sender(t *testing.T, address string) *amqp.Sender {
	t.Helper()
	sender, err := r.session(t).NewSender(harness.Context(t), address, &amqp.SenderOptions{TargetDurability: amqp.DurabilityConfiguration})
	harness.Check(t, err)
	return sender
}

func (r *rabbit) receiver(t *testing.T, address string) *amqp.Receiver {
	t.Helper()
	options := &amqp.ReceiverOptions{Credit: 20000, SourceDurability: amqp.DurabilityConfiguration}
	receiver, err := r.session(t).NewReceiver(harness.Context(t), address, options)
	harness.Check(t, err)
	return receiver
}

// links is a client of a queue, with a new queue for its replies.
func (r *rabbit) links(t *testing.T, address string) *harness.Links {
	t.Helper()
	return r.linksWith(t, address, harness.Unique(address+".reply"))
}

func (r *rabbit) linksWith(t *testing.T, address, replyTo string) *harness.Links {
	t.Helper()
	return &harness.Links{ReplyTo: replyTo, Receiver: r.receiver(t, replyTo), Sender: r.sender(t, address)}
}
