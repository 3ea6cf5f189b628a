// Package testenv gives tests the real programs that they run against.
package testenv

import (
	_ "embed" // for needs.txt
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
)

// Python is Debian's own interpreter, the only one that sees Debian's Python packages.
const Python = "/usr/bin/python3"

// Requirement is something outside Go without which a suite cannot run.
type Requirement struct {
	suite    string
	packages string
	probe    func() error
}

// The requirements, by their names in needs.txt.
var (
	RedisServer = requirement("Redis")
	Proton      = requirement("Qpid Proton")
	Chromium    = requirement("Chromium")
	Authlib     = requirement("Authlib")
	HTTPie      = requirement("HTTPie")
	Curl        = requirement("curl")
	Nginx       = requirement("nginx")
	RabbitMQ    = requirement("RabbitMQ")
	Docker      = requirement("Docker")
	Compose     = requirement("Compose")
)

//go:embed needs.txt
var needs string

func requirement(suite string) Requirement {
	for line := range strings.Lines(needs) {
		if fields := strings.SplitN(line, "|", 4); fields[0] == suite {
			return Requirement{suite, fields[1], sync.OnceValue(func() error { return exec.Command("sh", "-c", fields[3]).Run() })}
		}
	}
	panic("needs.txt has no line for " + suite)
}

// Need skips the test if a requirement is missing. With CI=true it fails the test instead.
func Need(t testing.TB, requirements ...Requirement) {
	t.Helper()
	for _, r := range requirements {
		err := r.probe()
		if err == nil {
			continue
		}
		stop := t.Skipf
		if os.Getenv("CI") == "true" {
			stop = t.Fatalf
		}
		stop("the %s suite cannot run (%v); enable it with: sudo apt-get install %s", r.suite, err, r.packages)
	}
}
