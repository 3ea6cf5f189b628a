package harness

import (
	"bytes"
	"context"
	"crypto/tls"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/credence/credence/test/testenv"
)

// The secrets that servers get unless a test sets others.
const (
	AdminPassword = "admin-password-for-tests"
	MasterKey     = "dGhpcnR5LXR3byBieXRlcywgZm9yIHRlc3RzIG9ubHk="
)

// Store is a place for data. Servers started on the same Redis store are replicas.
type Store struct {
	DataDir string
	// Redis is nil for the embedded store.
	Redis *testenv.Redis
}

// Embedded returns an empty embedded store.
func Embedded(t testing.TB) Store {
	return Store{DataDir: filepath.Join(t.TempDir(), "data")}
}

// Redis returns an empty store on a Redis of its own, started with the arguments.
func Redis(t testing.TB, args ...string) Store {
	t.Helper()
	store := Embedded(t)
	store.Redis = testenv.StartRedis(t, args...)
	return store
}

// EachStore runs the test on an empty store of each kind, as parallel subtests.
func EachStore(t *testing.T, test func(t *testing.T, store Store)) {
	t.Run("embedded", func(t *testing.T) {
		t.Parallel()
		test(t, Embedded(t))
	})
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		test(t, Redis(t))
	})
}

// Env returns the environment of a server on this store. Each of the settings, such as
// "log.level=debug", overrides the harness's choice; "admin.password=" unsets it.
func (s Store) Env(settings ...string) []string {
	all := []string{
		"amqp.listen=127.0.0.1:0", "http.listen=127.0.0.1:0", "data_dir=" + s.DataDir,
		"admin.password=" + AdminPassword, "master_key=" + MasterKey,
	}
	if s.Redis != nil {
		// A busy test machine must not pass for an outage.
		all = append(all, "store.url="+s.Redis.URL(), "store.timeout=20s")
	}
	all = append(all, settings...)
	for i, setting := range all {
		key, value, _ := strings.Cut(setting, "=")
		all[i] = "CREDENCE_" + strings.ToUpper(strings.ReplaceAll(key, ".", "_")) + "=" + value
	}
	return all
}

// Server is a `credence serve` process. It is stopped when its test ends, and a crash or a race
// report fails that test.
type Server struct {
	// AMQPURL and HTTPURL change at each Restart.
	AMQPURL, HTTPURL string
	Admin            Account
	// TLS is what the clients use for amqps and https. Set it before the first request.
	TLS *tls.Config

	owner          testing.TB
	env            []string
	client         func() *http.Client
	stdout, stderr output
	departures     output    // from /openapi.yaml
	command        *exec.Cmd // nil while stopped
	exited         chan struct{}
}

var (
	amqpLine     = regexp.MustCompile(`(?m)^AMQP listening on (\S+)\n`)
	httpLine     = regexp.MustCompile(`(?m)^HTTP listening on (\S+)\n`)
	passwordLine = regexp.MustCompile(`(?m)^Generated password for the account admin \(shown once\): (\S+)\n`)
)

// Start starts a server with settings as [Store.Env] takes them, and waits until it listens.
func Start(t testing.TB, store Store, settings ...string) *Server {
	t.Helper()
	s := &Server{owner: t, env: store.Env(settings...), Admin: Account{Name: "admin"}}
	for _, entry := range s.env {
		if password, ok := strings.CutPrefix(entry, "CREDENCE_ADMIN_PASSWORD="); ok {
			s.Admin.Password = password
		}
	}
	s.client = sync.OnceValue(func() *http.Client {
		return &http.Client{Timeout: Patience, Transport: &http.Transport{TLSClientConfig: s.TLS.Clone()}}
	})
	t.Cleanup(func() {
		defer func() {
			log := s.Stderr()
			checkForCrashes(t, log)
			s.reportDepartures(t)
			if t.Failed() {
				t.Logf("the end of the server's log:\n%s", log[max(0, len(log)-3000):])
			}
		}()
		s.Stop(t)
	})
	s.start(t)
	return s
}

func (s *Server) start(t testing.TB) {
	t.Helper()
	earlier := len(s.Stdout())
	command := Command{Args: []string{"serve"}, Env: s.env, Dir: os.TempDir()}.prepare(context.Background(), s.owner, Binary(t))
	command.Stdout, command.Stderr = &s.stdout, &s.stderr
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	exited := make(chan struct{})
	s.command, s.exited = command, exited
	go func() {
		_ = command.Wait() // Wait reads the exit code.
		close(exited)
	}()

	printed := func(line *regexp.Regexp, into *string) bool {
		match := line.FindStringSubmatch(s.Stdout()[earlier:])
		if match != nil {
			*into = match[1]
		}
		return match != nil
	}
	Eventually(t, "the server listens", func() bool {
		select {
		case <-exited:
			s.command = nil
			t.Fatalf("the server did not start:\n%s%s", s.Stdout(), s.Stderr())
		default:
		}
		return printed(amqpLine, &s.AMQPURL) && printed(httpLine, &s.HTTPURL)
	})
	printed(passwordLine, &s.Admin.Password)
}

// Pid returns the id of the running process.
func (s *Server) Pid() int { return s.command.Process.Pid }

// Terminate sends SIGTERM, and does not wait.
func (s *Server) Terminate() {
	_ = s.command.Process.Signal(syscall.SIGTERM) // Wait reports a server that had ended already.
}

// Wait waits for the server to end, and fails the test unless it ends with exit code 0.
func (s *Server) Wait(t testing.TB) {
	t.Helper()
	select {
	case <-s.exited:
		if state := s.command.ProcessState; !state.Success() {
			t.Errorf("the server ended with %v", state)
		}
	case <-time.After(Patience):
		t.Error("the server did not end")
	}
	s.Kill()
}

// Stop ends the server with SIGTERM, if it runs.
func (s *Server) Stop(t testing.TB) {
	t.Helper()
	if s.command != nil {
		s.client().CloseIdleConnections()
		s.Terminate()
		s.Wait(t)
	}
}

// Kill ends the server with SIGKILL, if it runs, and waits until it is gone.
func (s *Server) Kill() {
	if s.command != nil {
		_ = s.command.Process.Kill() // It may have ended already.
		<-s.exited
		s.command = nil
	}
}

// Restart stops the server, if it runs, and starts it with the same settings on new ports.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	s.Stop(t)
	s.start(t)
}

// Stdout returns what the server has printed, over all its restarts.
func (s *Server) Stdout() string { return s.stdout.String() }

// Stderr returns what the server has logged, over all its restarts.
func (s *Server) Stderr() string { return s.stderr.String() }

// Command returns a client command, such as "import", that talks to this server as the account.
func (s *Server) Command(as Account, args ...string) Command {
	return Command{
		Args: slices.Clone(args),
		Env:  []string{"CREDENCE_URL=" + s.HTTPURL, "CREDENCE_USER=" + as.Name, "CREDENCE_PASSWORD=" + as.Password},
	}
}

// output is a buffer that may be read while a process writes to it.
type output struct {
	mutex  sync.Mutex
	buffer bytes.Buffer
}

func (o *output) Write(data []byte) (int, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.buffer.Write(data)
}

func (o *output) String() string {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.buffer.String()
}
