// Package harness drives the built credence binary from outside, as its users do.
//
// A test package calls [Main] from its TestMain, and then typically:
//
//	harness.EachStore(t, func(t *testing.T, store harness.Store) {
//		server := harness.Start(t, store, "registry.bcrypt_cost=4")
//		tenant := server.NewTenant(t, "4711")
//		server.HTTP(t, server.Admin, "GET", "/v1/devices/"+tenant+"/4711", nil).Want(t, 200)
//		links := harness.OpenLinks(t, server.Connect(t, server.Admin), "credentials/"+tenant)
//		links.Call(t, "get", `{"type":"psk","auth-id":"a"}`).Want(t, 404)
//	})
//
// Starting a server and making an account each cost a slow hash, so let subtests share a server
// and give each a tenant.
package harness

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/credence/credence/test/testenv"
)

// Patience bounds every wait. It is long, because only a failing test waits it out.
const Patience = 60 * time.Second

var buildDir string

// Main runs a package's tests, and removes the binary that they built.
func Main(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "credence-test-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

var build = sync.OnceValues(func() (string, error) {
	if binary := os.Getenv("TEST_BINARY"); binary != "" {
		return binary, nil
	}
	if buildDir == "" {
		return "", errors.New("TestMain must call harness.Main")
	}
	module, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		return "", fmt.Errorf("finding the module: %w", err)
	}
	root := strings.TrimSpace(string(module))
	// Go's test cache notes the directories that a test lists, so a changed source reruns the test.
	err = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != root && (entry.Name()[0] == '.' || entry.Name() == "bin") {
			return filepath.SkipDir
		}
		return err
	})
	if err != nil {
		return "", err
	}

	binary := filepath.Join(buildDir, "credence")
	command := exec.Command("go", "build", "-buildvcs=false", "-o", binary, "./cmd/credence")
	command.Dir, command.Env = root, append(os.Environ(), "CGO_ENABLED=0")
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building credence: %w\n%s", err, output)
	}
	return binary, nil
})

// Binary returns the path of credence, which is $TEST_BINARY or else built once.
func Binary(t testing.TB) string {
	t.Helper()
	binary, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return binary
}

// Command is one run of credence that ends by itself.
type Command struct {
	Args []string
	// Env holds NAME=value entries. Nothing is inherited.
	Env   []string
	Stdin string
	// Dir is the working directory; an empty one by default.
	Dir string
	// Timeout is Patience by default.
	Timeout time.Duration
}

// Result is what a finished program left behind.
type Result struct {
	Stdout, Stderr string
	ExitCode       int
}

// Want stops the test unless the program ended with the exit code.
func (r Result) Want(t testing.TB, exitCode int) Result {
	t.Helper()
	if r.ExitCode != exitCode {
		t.Fatalf("exit code %d, want %d\nstdout:\n%s\nstderr:\n%s", r.ExitCode, exitCode, r.Stdout, r.Stderr)
	}
	return r
}

// Run runs the command to its end.
func (c Command) Run(t testing.TB) Result {
	t.Helper()
	return c.run(t, Binary(t))
}

// RunProgram runs another program than credence, such as somebody else's client.
func (c Command) RunProgram(t testing.TB, program string) Result {
	t.Helper()
	return c.run(t, program)
}

// Proton runs a Python script, given by its path, under the interpreter that has Qpid Proton.
func Proton(t testing.TB, script, stdin string, args ...string) Result {
	t.Helper()
	testenv.Need(t, testenv.Proton)
	return Command{Args: append([]string{"-B", script}, args...), Stdin: stdin, Dir: "."}.run(t, testenv.Python)
}

func (c Command) run(t testing.TB, program string) Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), cmp.Or(c.Timeout, Patience))
	defer cancel()
	command := c.prepare(ctx, t, program)
	var stdout, stderr bytes.Buffer
	command.Stdout, command.Stderr = &stdout, &stderr
	err := command.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && (!exited || ctx.Err() != nil) {
		t.Fatalf("%s %q did not finish: %v\n%s%s", program, c.Args, err, &stdout, &stderr)
	}
	checkForCrashes(t, stderr.String())
	return Result{stdout.String(), stderr.String(), command.ProcessState.ExitCode()}
}

func (c Command) prepare(ctx context.Context, t testing.TB, program string) *exec.Cmd {
	command := exec.CommandContext(ctx, program, c.Args...)
	if command.Dir = c.Dir; c.Dir == "" {
		command.Dir = t.TempDir()
	}
	// Without this, the race detector sleeps for a second at every exit.
	command.Env = append([]string{"GORACE=atexit_sleep_ms=0"}, c.Env...)
	command.Stdin = strings.NewReader(c.Stdin)
	testenv.EndWithTests(command)
	return command
}

func checkForCrashes(t testing.TB, stderr string) {
	t.Helper()
	for _, sign := range []string{"WARNING: DATA RACE", "panic: ", "panic serving", "fatal error: "} {
		if at := strings.Index(stderr, sign); at >= 0 {
			t.Errorf("the program reported:\n%.8000s", stderr[at:])
			return
		}
	}
}

// Context ends with the test, or after Patience.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Eventually waits until the condition, which what describes, holds.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
