// Package cli_test runs the client commands of the built binary against a real server.
package cli_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/credence/credence/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// shell runs commands as the administrator.
type shell struct {
	*testing.T
	server *harness.Server
}

func start(t *testing.T, store harness.Store, settings ...string) *harness.Server {
	t.Helper()
	return harness.Start(t, store, append(settings, "registry.bcrypt_cost=4")...)
}

// command splits line at its spaces, and appends the further arguments as they are.
func (s shell) command(line string, args ...string) harness.Command {
	return s.server.Command(s.server.Admin, append(strings.Fields(line), args...)...)
}

// ok returns the output of a command that must succeed.
func (s shell) ok(line string, args ...string) string {
	s.Helper()
	return s.command(line, args...).Run(s).Want(s, 0).Stdout
}

// fails runs a command that must fail with the message, and print no result.
func (s shell) fails(message, line string, args ...string) {
	s.Helper()
	wantFailure(s.T, s.command(line, args...), message)
}

func wantFailure(t *testing.T, command harness.Command, message string) {
	t.Helper()
	if result := command.Run(t).Want(t, 1); !strings.Contains(result.Stderr, message) || result.Stdout != "" {
		t.Errorf("%q printed %q and %q, want only an error with %q", command.Args, result.Stdout, result.Stderr, message)
	}
}

// wantLines checks that each pattern matches a whole line. A space in a pattern stands for one or more.
func wantLines(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)^" + strings.ReplaceAll(pattern, " ", " +") + "$").MatchString(text) {
			t.Errorf("no line is %q in:\n%.4000s", pattern, text)
		}
	}
}

func writeFile(t *testing.T, content string) string {
	t.Helper()
	return harness.WriteFile(t, t.TempDir(), "saved file", content)
}

// subtests runs the cases side by side on one server.
func subtests(t *testing.T, server *harness.Server, cases map[string]func(shell)) {
	for name, test := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(shell{t, server})
		})
	}
}
