package ocpi_test

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/credence/credence/test/internal/harness"
	"github.com/credence/credence/test/testenv"
)

func TestOnlyAccessGivesOutAToken(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		p, s := start(t, store, "CCC", "log.level=debug"), newScript(t)
		invitation := p.invite()
		id, c := invitation.ID, s.post(p, "2.2.1", invitation).token()
		shown := p.rotate(id).Want(t, 200).Body
		p.admin("PUT", "/"+id, object{"name": "renamed", "token_encoding": "raw"}).Want(t, 204)

		backend, provisioner := p.NewAccount(t, "backend"), p.NewAccount(t, "provisioner", "*")
		harness.WantJSON(t, p.HTTP(t, backend, "GET", partners+"/"+id+"/access", nil).Want(t, 200).Body, strings.ReplaceAll(
			`{"authorization":"Token token-c","version":"2.2.1","endpoints":[
			{"identifier":"cdrs","role":"RECEIVER","url":"@/cdrs"},{"identifier":"credentials","role":"SENDER","url":"@/credentials"}]}`, "@", s.url+"/2.2.1"))
		for _, route := range []string{"GET ", "GET /@", "GET /@/access", "POST ", "PUT /@", "DELETE /@", "POST /@/rotate"} {
			method, path, _ := strings.Cut(strings.Replace(route, "@", id, 1), " ")
			p.HTTP(t, harness.Account{}, method, partners+path, object{}).Want(t, 401)
			p.HTTP(t, provisioner, method, partners+path, object{}).Want(t, 403)
			if response := p.HTTP(t, backend, method, partners+path, object{}); method != "GET" {
				response.Want(t, 403)
			} else if response.Want(t, 200); !strings.HasSuffix(path, "/access") {
				shown += response.Body
			}
		}
		history := p.HTTP(t, p.Admin, "GET", "/v1/history?area=ocpi", nil).Want(t, 200).Body
		harness.WantText(t, history, "partner.invite", "partner.register", "partner.rotate", "partner.update", `"actor":"partner:`+id, "EMSP:DE:"+s.party)

		shown += history + p.Stderr()
		_ = filepath.WalkDir(store.DataDir, func(path string, _ fs.DirEntry, _ error) error {
			content, _ := os.ReadFile(path) // a directory has none
			shown += string(content)
			return nil
		})
		for _, token := range []string{invitation.TokenA, c, s.now().theirs, "token-b", "token-c"} {
			if strings.Contains(shown, token) || strings.Contains(shown, strings.TrimPrefix(encoded(token), "Token ")) {
				t.Errorf("the token %s is in a reply, the history, the log or the data directory", token)
			}
		}
	})
}

func TestBadRequestsAndDefaults(t *testing.T) {
	t.Parallel()
	p, s := start(t, harness.Embedded(t), "CCC", "egress.allow=", "ocpi.versions=2.2.1"), newScript(t)
	for mention, body := range map[string]object{
		"name": {"name": ""}, "unknown member": {"token": "x"}, "required_modules": {"required_modules": []string{"cdrs:BOTH"}},
		"expected_roles/0": {"expected_roles": []object{{"party_id": "ABC"}}}, "token_encoding": {"token_encoding": "hex"},
		"token_a": {"versions_url": s.url}, "versions_url": {"token_a": "a"}, "one of 2.2.1": {"version": "2.2"}, "chooses": {"version": "2.2.1"},
	} {
		if body["name"] == nil {
			body["name"] = "x"
		}
		harness.WantText(t, p.admin("POST", "", body).Want(t, 400).Body, mention)
	}
	p.admin("GET", "/"+strings.Repeat("x", 5000), nil).Want(t, 404)

	invitation := p.invite()
	harness.WantText(t, s.receive(p).Want(t, 502).Body, "egress.allow")
	s.post(p, "2.2.1", invitation).want(200, 3001, "egress.allow")
	harness.WantEqual(t, "requests past the guard", len(s.seen("GET")), 0)
	s.post(p, "2.3.0", invitation).want(404, 2000)
	p.rotate(invitation.ID).Want(t, 409)
	p.admin("DELETE", "/"+invitation.ID, nil).Want(t, 204)
	p.takes(401, invitation.TokenA)
}

func TestCommands(t *testing.T) {
	t.Parallel()
	p, s := start(t, harness.Embedded(t), "CCC"), newScript(t)
	run := func(exit int, line string) string {
		t.Helper()
		command := p.Command(p.Admin, strings.Fields("ocpi "+line)...)
		command.Stdin = "token-b\n"
		result := command.Run(t).Want(t, exit)
		return result.Stdout + result.Stderr
	}
	register := "register acme --token-a - --ocpi-version 2.2 --versions-url " + s.url + "/versions"
	harness.WantText(t, run(1, register+" --require tokens"), "required modules: tokens")
	harness.WantText(t, run(0, register+" --require cdrs --expect emsp:de:"+s.party), "registered with acme (EMSP:DE:"+s.party+") in OCPI 2.2,")
	harness.WantText(t, run(0, "rotate acme --leak --ocpi-version 2.3.0"), "rotated the tokens of acme, in OCPI 2.3.0")
	harness.WantText(t, run(0, "show acme"), "connected", s.url+"/2.3.0/cdrs")
	second := harness.Decode[partner](t, run(0, "invite acme --json --expect NL:EXA"))
	p.takes(200, second.TokenA)
	harness.WantText(t, run(0, "list"), "invited", "connected", second.ID)
	harness.WantText(t, run(1, "unregister acme"), "several partners", second.ID)
	harness.WantText(t, run(1, "invite acme --expect EXA"), "CPO:NL:EXA")
	run(0, "unregister "+second.ID)
	s.set(func(h *habits) { h.down = true })
	harness.WantText(t, run(0, "unregister acme"), "yet to be told")
	harness.WantText(t, run(0, "unregister acme --force"), "unregistered acme")
	harness.WantText(t, run(1, "show acme"), "no partner")
}

func examples(t *testing.T, language string) (blocks []string) {
	page, err := os.ReadFile("../../docs/ocpi.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

// TestTheDocsConnectTwoServers runs the page's commands, on the ports that the system gives the servers.
func TestTheDocsConnectTwoServers(t *testing.T) {
	t.Parallel()
	blocks := examples(t, "sh")
	servers, commands, waits := blocks[0], blocks[1], ""
	for _, port := range []string{"8081", "8082"} {
		address := net.JoinHostPort("127.0.0.1", port)
		servers = strings.Replace(servers, address, "127.0.0.1:0 >"+port+".out", 1)
		commands = strings.ReplaceAll(commands, "http://"+address, "$url"+port)
		waits += fmt.Sprintf("for i in $(seq 500); do url%[1]s=$(sed -n 's/^HTTP listening on //p' %[1]s.out || :); [ -z \"$url%[1]s\" ] || break; sleep 0.1; done\n: ${url%[1]s:?}\n", port)
	}
	shell := exec.Command("bash", "-ec", "trap 'kill $(jobs -p); wait' EXIT\n"+servers+waits+commands)
	shell.Dir, shell.Env = t.TempDir(), []string{"PATH=" + filepath.Dir(harness.Binary(t)) + ":" + os.Getenv("PATH")}
	testenv.EndWithTests(shell)
	output, err := shell.CombinedOutput()
	if err != nil || !regexp.MustCompile(`operator +connected +2\.2\.1 +CPO:NL:CPO`).Match(output) {
		t.Errorf("%v\n%s", err, output)
	}
}

func TestTheDocsSettingsFile(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "credence.yaml")
	logo := "name: Example Operator, logo: {url: 'https://example.com/l.png', category: OPERATOR, type: png, width: 512}"
	if err := os.WriteFile(file, []byte(strings.Replace(examples(t, "yaml")[0], "name: Example Operator", logo, 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	p := platform{harness.Start(t, harness.Embedded(t), "config="+file), t}
	a := encoded(p.invite().TokenA)
	harness.WantText(t, p.ocpi("GET", credentials, a, nil).Body, `"party_id":"EXA"`, `"width":512`)
	for version, tokens := range map[string]bool{"2.2": false, "2.2.1": true} {
		details := p.ocpi("GET", "/"+version, a, nil).ok().Body
		harness.WantText(t, details, "https://api.example.com/"+version+"/locations")
		harness.WantEqual(t, "tokens in "+version, strings.Contains(details, "/tokens"), tokens)
	}
}
