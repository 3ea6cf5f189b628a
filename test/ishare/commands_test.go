package ishare_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/credence/credence/test/internal/dataspace"
	"github.com/credence/credence/test/internal/harness"
	"github.com/credence/credence/test/testenv"
)

func wantMatch(t *testing.T, text, pattern string) {
	t.Helper()
	if !regexp.MustCompile(pattern).MatchString(text) {
		t.Errorf("%q does not match %q", text, pattern)
	}
}

func commands(t *testing.T, s space) {
	p, dir := s.member(), t.TempDir()
	certFile, keyFile := p.Save(dir, "party")
	token := func(url, audience string, args ...string) harness.Command {
		return harness.Command{
			Args: append([]string{"ishare", "token", "--url", url, "--audience", audience}, args...),
			Env:  []string{"CREDENCE_ISHARE_PARTY_ID=" + p.ID, "CREDENCE_ISHARE_CERT_FILE=" + certFile, "CREDENCE_ISHARE_KEY_FILE=" + keyFile},
		}
	}
	fails := func(command harness.Command, pattern string) {
		t.Helper()
		wantMatch(t, command.Run(t).Want(t, 1).Stderr, pattern)
	}
	own := token(s.server.HTTPURL+"/oauth2.0/token", dataspace.ServiceID)
	issued := strings.TrimSpace(own.Run(t).Want(t, 0).Stdout)
	s.use(t, issued).Want(t, 200)

	// The satellite is another implementation, and a stricter one.
	foreign, settings := token(s.URL, dataspace.SatelliteID, "--json", "--config", "party.yaml"), "ishare: {party_id: "+p.ID+", cert_file: party.pem, key_file: party.key}"
	if err := os.WriteFile(filepath.Join(dir, "party.yaml"), []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	foreign.Env, foreign.Dir = nil, dir
	wantMatch(t, foreign.Run(t).Want(t, 0).Stdout, `"access_token": "satellite-\w+",\s+"token_type": "Bearer",\s+"expires_in": 3600`)

	fails(token(s.server.HTTPURL, dataspace.SatelliteID), "400.*aud must be")
	fails(token(s.URL, dataspace.ServiceID), "400.*the claims are wrong")
	fails(token(s.URL, "https://partner.example"), "audience must be an iSHARE identifier")
	fails(token("ftp://127.0.0.1", dataspace.ServiceID), "must be an https:// URL")
	fails(harness.Command{Args: append(slices.Clone(own.Args), "--party-id", p.ID)}, `missing: ishare.cert_file \(or --cert-file\), ishare.key_file`)

	manage := func(args ...string) string {
		t.Helper()
		return s.server.Command(s.server.Admin, append([]string{"ishare"}, args...)...).Run(t).Want(t, 0).Stdout
	}
	wantMatch(t, manage("block", p.ID), "^blocked party "+p.ID)
	s.use(t, issued).Want(t, 401)
	wantMatch(t, manage("list"), p.ID+` +Example Logistics +yes +\S+Z`)
	manage("unblock", p.ID)
	wantMatch(t, manage("show", p.ID), "blocked +false")
	manage("delete", p.ID)
	fails(s.server.Command(s.server.Admin, "ishare", "show", p.ID), "no such iSHARE party")
}

func TestTokenCommandOverTLS(t *testing.T) {
	t.Parallel()
	authority := harness.NewAuthority(t)
	s := start(t, authority.Issue(t, "server").Settings("http")...)
	p := s.member()
	certFile, keyFile := p.Save(t.TempDir(), "party")
	args := []string{"ishare", "token", "--url", s.server.HTTPURL, "--audience", dataspace.ServiceID, "--party-id", p.ID, "--cert-file", certFile, "--key-file", keyFile}
	wantMatch(t, harness.Command{Args: args}.Run(t).Want(t, 1).Stderr, "unknown authority")
	wantMatch(t, harness.Command{Args: append(args, "--ca-file", authority.CertFile)}.Run(t).Want(t, 0).Stdout, `^ishare_\S+\n$`)
}

func TestAuthlibGetsATokenAndReadsTheCapabilities(t *testing.T) {
	t.Parallel()
	testenv.Need(t, testenv.Authlib)
	s := start(t)
	p := s.member()
	certFile, keyFile := p.Save(t.TempDir(), "party")
	command := exec.CommandContext(harness.Context(t), testenv.Python, "-B", "testdata/client.py", s.server.HTTPURL, dataspace.ServiceID, p.ID, certFile, keyFile)
	command.Env = []string{}
	if output, err := command.CombinedOutput(); err != nil || !strings.HasSuffix(string(output), dataspace.ServiceID+" "+p.ID+"\n") {
		t.Errorf("%v: %s", err, output)
	}
}

func TestUnconfiguredRoutesNameTheMissingSettings(t *testing.T) {
	t.Parallel()
	s := space{server: harness.Start(t, harness.Embedded(t), "ishare.party_id="+dataspace.ServiceID)}
	const missing = "missing: ishare.cert_file, ishare.key_file, ishare.satellite.url, ishare.satellite.party_id, ishare.satellite.cert_file"
	wantFailure(t, s.post(t, nil), 503, "temporarily_unavailable", missing)
	wantFailure(t, s.server.HTTP(t, nobody, "GET", "/capabilities", nil), 503, "temporarily_unavailable", missing)
	s.server.HTTP(t, nobody, "GET", "/oauth2.0/token", nil).Want(t, 405)
}

func TestBadSettingsStopTheStart(t *testing.T) {
	t.Parallel()
	satellite, dir, store := newSatellite(t), t.TempDir(), harness.Embedded(t)
	good := satellite.Settings(dir)
	rootFile, rootKey := satellite.Root.Save(dir, "root")
	for setting, pattern := range map[string]string{
		"ishare.party_id=EU.*":                   "ishare.party_id must be an iSHARE identifier",
		"ishare.satellite.party_id=a b":          "ishare.satellite.party_id must be",
		"ishare.key_file=":                       "set both or neither",
		"ishare.key_file=" + rootKey:             "ishare.key_file must hold",
		"ishare.cert_file=" + rootKey:            "ishare.cert_file: .* holds no PEM certificate",
		"ishare.ca_files=" + rootFile + ",none":  "ishare.ca_files: open none",
		"ishare.satellite.cert_file=" + rootFile: "ishare.satellite.cert_file: .* must be RSA",
		"ishare.revocation=maybe":                "not one of lenient, off, strict",
		`ishare.features=[{"id":"a"}]`:           "feature 1 needs",
	} {
		wantMatch(t, harness.Command{Args: []string{"serve"}, Env: store.Env(append(slices.Clone(good), setting)...)}.Run(t).Want(t, 1).Stderr, pattern)
	}
}

// TestTryOut runs what `make try-ishare` runs, and then the commands that it suggests.
func TestTryOut(t *testing.T) {
	t.Parallel()
	testenv.Need(t, testenv.Curl)
	program := filepath.Join(t.TempDir(), "tryout")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", program, "./tryout")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	log, err := os.Create(program + ".log")
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	command := exec.Command(program, harness.Binary(t))
	command.Stdout, command.Stderr = log, log
	testenv.EndWithTests(command)
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() {
		if _ = command.Process.Signal(os.Interrupt); command.Wait() != nil {
			t.Errorf("the try-out ended with %v", command.ProcessState)
		}
	}()
	var printed []byte
	harness.Eventually(t, "the try-out is ready", func() bool {
		printed, _ = os.ReadFile(log.Name())
		return bytes.Contains(printed, []byte("Ctrl-C"))
	})
	script := bytes.Join(regexp.MustCompile(`(?m)^    .*\n`).FindAll(printed, -1), nil)
	output, err := exec.CommandContext(harness.Context(t), "sh", "-ec", string(script)).CombinedOutput()
	if err != nil {
		t.Errorf("%v: %s", err, script)
	}
	wantMatch(t, string(output), `(?s)"kind":"ishare".*Example Logistics.*blocked party.*unknown, expired or revoked`)
}
