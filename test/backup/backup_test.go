package backup_test

import (
	"bytes"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/credence/credence/test/internal/harness"
)

const newKey = "YW5vdGhlciB0aGlydHktdHdvIGJ5dGVzIHRvIHRlc3Q="

var variablePart = regexp.MustCompile(`(?s)^(t\.|\w+/).*`)

func wantEveryCollection(t *testing.T, all map[[3]string]string) {
	t.Helper()
	found := map[string]bool{}
	for name := range all {
		found[variablePart.ReplaceAllString(name[0], "$1")+" "+variablePart.ReplaceAllString(name[1], "$1")] = true
	}
	if diff := cmp.Diff(everyCollection, slices.Sorted(maps.Keys(found))); diff != "" {
		t.Errorf("the collections with records (-want +got):\n%s", diff)
	}
}

// The data goes from the embedded store to Redis, gets a new key there, and comes back.
func TestEveryKindOfRecordMoves(t *testing.T) {
	t.Parallel()
	first, redis, last := harness.Embedded(t), harness.Redis(t), harness.Embedded(t)
	file := filepath.Join(t.TempDir(), "credence.backup")
	s, settings := populate(t, first)
	answers := ask(t, s.Server, s.questions)
	s.Command(s.Admin, "backup", file).Run(t).Want(t, 0)
	harness.WantText(t, s.HTTP(t, s.Admin, "GET", "/v1/history?area=store", nil).Body, "store.backup")
	s.Stop(t)
	original := records(t, first, harness.MasterKey)
	wantEveryCollection(t, original)
	wantRecords := func(place harness.Store, masterKey string) {
		t.Helper()
		if diff := cmp.Diff(original, records(t, place, masterKey)); diff != "" {
			t.Errorf("the restored records (-want +got):\n%s", diff)
		}
	}

	harness.WantText(t, local(t, redis, nil, "restore", file).Want(t, 0).Stdout, "Restored")
	wantRecords(redis, harness.MasterKey)
	settings = append(settings, "master_key="+newKey)
	both := slices.Concat(settings, []string{"previous_master_key=" + harness.MasterKey, "store.timeout=4s"})
	a, b := harness.Start(t, redis, both...), harness.Start(t, redis, both...)
	harness.WantText(t, a.Stderr(), "run `credence master-key rotate`")
	wantAnswers(t, a, s.questions, answers)

	rotated := make(chan harness.Result, 1)
	go func() {
		defer close(rotated)
		rotated <- a.Command(a.Admin, "master-key", "rotate").Run(t)
	}()
	wantAnswers(t, b, s.questions, answers)
	harness.WantText(t, (<-rotated).Want(t, 0).Stdout, "no longer needs the previous key")
	wantAnswers(t, b, s.questions, answers)
	harness.WantText(t, a.HTTP(t, a.Admin, "GET", "/metrics", nil).Body, "credence_store_previous_key_needed 0")
	harness.WantText(t, local(t, redis, nil, "serve").Want(t, 1).Stderr, "wrong master key")
	harness.Check(t, os.WriteFile(file, []byte(b.Command(b.Admin, "backup", "-").Run(t).Want(t, 0).Stdout), 0o600))
	a.Stop(t)
	b.Stop(t)

	local(t, last, settings, "restore", file).Want(t, 0)
	wantRecords(last, newKey)
	wantAnswers(t, harness.Start(t, last, settings...), s.questions, answers)
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	place, target, dir := harness.Embedded(t), harness.Redis(t), t.TempDir()
	server := harness.Start(t, place, "master_key=")
	file, notes := filepath.Join(dir, "credence.backup"), filepath.Join(dir, "notes")
	server.Command(server.Admin, "backup", file).Run(t).Want(t, 0)
	server.Command(server.Admin, "backup", file).Run(t).Want(t, 0)
	whole, err := os.ReadFile(file)
	harness.Check(t, err)
	if info, _ := os.Stat(file); info.Mode().Perm() != 0o600 {
		t.Errorf("the backup has the mode %v", info.Mode())
	}

	monitor := server.NewAccount(t, "monitor")
	for _, route := range []string{"/v1/backup", "/v1/master-key/rotate"} {
		server.HTTP(t, harness.Account{}, "POST", route, nil).Want(t, 401)
		server.HTTP(t, monitor, "POST", route, nil).Want(t, 403)
	}
	harness.WantText(t, server.Command(server.Admin, "master-key", "rotate").Run(t).Want(t, 1).Stderr, "previous_master_key")
	metrics := server.HTTP(t, monitor, "GET", "/metrics", nil).Want(t, 200).Body
	for _, operation := range []string{"read", "commit"} {
		if !regexp.MustCompile(`credence_store_operations_total\{operation="` + operation + `",outcome="ok"\} [1-9]`).MatchString(metrics) {
			t.Errorf("no %s is counted in:\n%s", operation, metrics)
		}
	}

	// A backup that fails leaves what was there.
	harness.Check(t, os.WriteFile(notes, []byte("notes"), 0o600))
	harness.WantText(t, server.Command(server.Admin, "backup", notes).Run(t).Want(t, 1).Stderr, "is no backup")
	harness.WantText(t, server.Command(monitor, "backup", file).Run(t).Want(t, 1).Stderr, "not allowed")
	for length, want := range map[int]string{len(whole): "broke off", len(whole) - 1: "not a whole backup"} {
		cutting := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", strconv.Itoa(length))
			_, _ = w.Write(whole[:len(whole)-1])
		}))
		harness.WantText(t, server.Command(server.Admin, "backup", file, "--url", cutting.URL).Run(t).Want(t, 1).Stderr, want)
		cutting.Close()
	}
	left, _ := os.ReadDir(dir)
	if kept, _ := os.ReadFile(file); !bytes.Equal(kept, whole) || len(left) != 2 {
		t.Errorf("failed backups have changed the directory: %v", left)
	}

	// The generated key in data_dir is all that a move to Redis needs.
	generated := []string{"master_key=", "data_dir=" + place.DataDir}
	altered := bytes.Clone(whole)
	altered[len(altered)/2] ^= 1
	for want, content := range map[string][]byte{"ends after": whole[:len(whole)/2], "fails authentication": altered} {
		harness.Check(t, os.WriteFile(notes, content, 0o600))
		harness.WantText(t, local(t, target, generated, "restore", notes).Want(t, 1).Stderr, want)
	}
	harness.WantText(t, local(t, target, nil, "restore", file).Want(t, 1).Stderr, "wrong master key")
	harness.WantText(t, local(t, target, []string{"master_key="}, "restore", file).Want(t, 1).Stderr, "there is no master key")
	harness.WantText(t, local(t, place, generated, "restore", file).Want(t, 1).Stderr, "in use by another process")
	harness.WantText(t, local(t, target, generated, "restore", file, "--check").Want(t, 0).Stdout, "Checked")
	local(t, target, generated, "restore", file).Want(t, 0) // which shows that nothing has written to it
	harness.WantText(t, local(t, target, generated, "restore", file).Want(t, 1).Stderr, "not empty")
}
