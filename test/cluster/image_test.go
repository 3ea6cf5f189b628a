package cluster_test

import (
	"bytes"
	"crypto/rand"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/credence/credence/test/internal/harness"
	"github.com/credence/credence/test/testenv"
	"github.com/credence/credence/test/testenv/redisset"
)

// shell runs a program at the root of the repository, and returns its standard output.
func shell(t *testing.T, env []string, args ...string) string {
	t.Helper()
	command := exec.Command(args[0], args[1:]...)
	var stderr bytes.Buffer
	command.Dir, command.Env, command.Stderr = "../..", append(os.Environ(), env...), &stderr
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%q: %v\n%s%s", args, err, output, &stderr)
	}
	return strings.TrimSpace(string(output))
}

// A container is a running image.
type container struct {
	t  *testing.T
	id string
}

// credence runs a client command against the container, until that succeeds.
func (c container) credence(args ...string) (output string) {
	c.t.Helper()
	address := func(port string) string { return shell(c.t, nil, "docker", "port", c.id, port) }
	command := harness.Command{Args: args, Env: []string{"CREDENCE_URL=http://" + address("8080"), "CREDENCE_PASSWORD=" + harness.AdminPassword}}
	if args[0] == "credentials" {
		command.Args = append(command.Args, "--amqp-url", "amqp://"+address("5672"))
	}
	var result harness.Result
	defer func() {
		if result.ExitCode != 0 {
			log, _ := exec.Command("docker", "logs", c.id).CombinedOutput()
			c.t.Logf("%s%s", result.Stderr, log)
		}
	}()
	harness.Eventually(c.t, strings.Join(args, " ")+" succeeds", func() bool {
		result = command.Run(c.t)
		return result.ExitCode == 0
	})
	return result.Stdout
}

func (c container) addKey() {
	c.credence("device", "create", "4711")
	c.credence("credentials", "add", "--device", "4711", "--type", "psk", "--auth-id", "sensor", "--key", "AQID")
}

func (c container) wantKey() {
	c.t.Helper()
	if reply := c.credence("credentials", "get", "--type", "psk", "--auth-id", "sensor"); !strings.Contains(reply, "AQID") || !strings.Contains(reply, "4711") {
		c.t.Errorf("the look-up gave %s", reply)
	}
}

func TestImage(t *testing.T) {
	testenv.Need(t, testenv.Docker)
	name := "credence-test-" + strings.ToLower(rand.Text())
	shell(t, nil, "make", "image", "IMAGE="+name)
	t.Cleanup(func() { shell(t, nil, "docker", "image", "rm", name) })

	t.Run("alone", func(t *testing.T) {
		c := container{t, shell(t, nil, "docker", "run", "--detach", "--read-only", "-p", "127.0.0.1::8080", "-p", "127.0.0.1::5672",
			"-e", "CREDENCE_AMQP_ALLOW_PLAINTEXT=true", "-e", "CREDENCE_HTTP_ALLOW_PLAINTEXT=true", "-e", "CREDENCE_ADMIN_PASSWORD="+harness.AdminPassword, name)}
		defer shell(t, nil, "docker", "rm", "--force", "--volumes", c.id)
		c.addKey()
		c.wantKey()
		if processes := shell(t, nil, "docker", "top", c.id, "-o", "uid,pid"); strings.Fields(processes)[2] != "65532" {
			t.Errorf("it does not run as the user 65532:\n%s", processes)
		}
	})

	t.Run("compose", func(t *testing.T) {
		testenv.Need(t, testenv.Compose, testenv.RedisServer)
		redis, remove, err := redisset.Image()
		harness.Check(t, err)
		defer func() { harness.Check(t, remove()) }()
		tool := []string{"docker", "compose"}
		if exec.Command("docker", "compose", "version").Run() != nil {
			tool = []string{"docker-compose"}
		}
		compose := func(args ...string) string {
			return shell(t, []string{
				"CREDENCE_IMAGE=" + name, "REDIS_IMAGE=" + redis, "MASTER_KEY=" + harness.MasterKey, "ADMIN_PASSWORD=" + harness.AdminPassword,
				"REDIS_PASSWORD=redis-password", "HTTP_PORT_1=0", "HTTP_PORT_2=0", "AMQP_PORT_1=0", "AMQP_PORT_2=0",
			}, slices.Concat(tool, []string{"--file", "compose.yaml", "--project-name", name}, args)...)
		}
		defer compose("down", "--volumes")
		compose("up", "--detach")
		container{t, compose("ps", "-q", "credence-1")}.addKey()
		second := container{t, compose("ps", "-q", "credence-2")}
		second.wantKey()
		compose("up", "--detach", "--force-recreate", "redis")
		second.wantKey()
	})
}
