// Package testenv gives tests the real programs that they run against.
package testenv

import (
	"os"
	"os/exec"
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

// .ci/test installs the same packages; keep the two lists alike.
var (
	// RedisServer is a redis-server on the PATH.
	RedisServer = requirement("Redis", "redis-server", "redis-server", "--version")
	// Proton is Qpid Proton's binding for Python.
	Proton = requirement("Qpid Proton", "python3-qpid-proton libsasl2-modules", Python, "-c", protonProbe)
)

// A Proton that is built with Cyrus SASL speaks PLAIN only through Cyrus's module.
const protonProbe = `import glob, proton; assert (not proton.SASL.extended() or
	glob.glob("/usr/lib*/sasl2/libplain*") + glob.glob("/usr/lib/*/sasl2/libplain*"))`

func requirement(suite, packages, program string, args ...string) Requirement {
	return Requirement{suite, packages, sync.OnceValue(func() error { return exec.Command(program, args...).Run() })}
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
