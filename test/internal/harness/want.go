package harness

import (
	"encoding/base64"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/Azure/go-amqp"
)

// Check ends the test if there is an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantEqual fails the test unless got is want.
func WantEqual[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %#v, want %#v", what, got, want)
	}
}

// WantText fails the test unless text contains each of the parts.
func WantText(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

// WantCondition fails the test unless err is an AMQP error with that condition.
func WantCondition(t testing.TB, err error, want amqp.ErrCond) {
	t.Helper()
	if remote, ok := errors.AsType[*amqp.Error](err); !ok || remote.Condition != want {
		t.Errorf("got the error %v, want %s", err, want)
	}
}

// Basic returns the value of an Authorization header for HTTP Basic authentication.
func Basic(name, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(name+":"+password))
}

// WriteFile writes a file that only its owner can read, and returns its path.
func WriteFile(t testing.TB, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	Check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// Together makes count calls at once, and counts the statuses of their replies.
func Together(t testing.TB, count int, call func(i int) (Response, error)) map[int]int {
	statuses := make([]int, count)
	var running sync.WaitGroup
	for i := range count {
		running.Go(func() {
			response, err := call(i)
			if statuses[i] = response.Status; err != nil {
				t.Error(err)
			}
		})
	}
	running.Wait()
	counts := map[int]int{}
	for _, status := range statuses {
		counts[status]++
	}
	return counts
}
