package config_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/credence/credence/config"
)

func utf16(text string) string {
	encoded, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	return encoded
}

var samples = map[string]string{
	"c.yaml": "---\n# Settings\nadmin:\n  password: pässword\namqp:\n  max_connections: 1000000\n  allow_plaintext: yes\n  tls:\n" +
		"http.cors.origins:\n  - http://a\n  - http://b\nLog: {Level: }\n---\n",
	"c.toml": "http.cors.origins = ['http://a', 'http://b']\n[admin]\npassword = 'pässword'\n" +
		"[amqp]\nmax_connections = 1_000_000\nallow_plaintext = true\n",
	"c.JSON": `{"admin": {"password": "pässword"}, "amqp": {"max_connections": 1e6, "allow_plaintext": true},` + "\n" +
		`"http": {"cors": {"origins": ["http://a", "http://b"]}}, "log": null}`,
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := defaults()
	want.Admin.Password, want.AMQP.MaxConnections, want.AMQP.AllowPlaintext = "pässword", 1000000, true
	want.HTTP.CORS.Origins = []string{"http://a", "http://b"}
	for name, text := range samples {
		t.Run(name, func(t *testing.T) {
			windows := strings.ReplaceAll(text, "\n", "\r\n")
			for _, saved := range []string{text, "\uFEFF" + text, windows, utf16(windows)} {
				wantConfig(t, want, "--config="+write(t, name, saved))
			}
			for _, empty := range []string{"", "\uFEFF", " \n"} {
				wantConfig(t, defaults(), "--config="+write(t, name, empty))
			}
			wantError(t, `line \d is not UTF-8`, "--config="+write(t, name, strings.ReplaceAll(text, "ä", "\xe4")))
			wantError(t, `line 1 is not UTF-8`, "--config="+write(t, name, utf16(text)[2:]))
		})
	}
	wantConfig(t, defaults(), "--config="+write(t, "c.yml", "# nothing\n"))
	wantConfig(t, defaults(), "--config="+write(t, "c.toml", "# nothing\n"))
}

func TestYAMLKeepsAPasswordAsItIsSpelled(t *testing.T) {
	for _, password := range strings.Fields("01234567 0x12345678 1_000_000 1.2345670 12345e678 2026-01-01 +12345678") {
		want := defaults()
		want.Admin.Password = config.Secret(password)
		wantConfig(t, want, "--config="+write(t, "c.yaml", "admin:\n  password: "+password))
	}
}

// Whatever YAML makes of an unquoted password, it is either kept or refused.
func TestUnquotedPasswordsAreNeverChanged(t *testing.T) {
	const alphabet = "0123456789abex_.:+-!&*#%@|>[]{},~?"
	random := rand.New(rand.NewPCG(1, 2))
	kept := 0
	for range 500 {
		password := make([]byte, 8+random.IntN(4))
		for i := range password {
			password[i] = alphabet[random.IntN(len(alphabet))]
		}
		c, err := load(t, "--config="+write(t, "c.yaml", fmt.Sprintf("admin:\n  password: %s\n", password)))
		switch {
		case err != nil && strings.Contains(err.Error(), string(password[1:])):
			t.Errorf("the error shows the password %q: %v", password, err)
		case err == nil && string(c.Admin.Password) != string(password):
			t.Errorf("the password %q became %q", password, string(c.Admin.Password))
		case err == nil:
			kept++
		}
	}
	if kept < 250 {
		t.Errorf("only %d of 500 passwords were accepted", kept)
	}
}

func TestBadFilesAreRefusedWithTheCause(t *testing.T) {
	for _, c := range []struct{ format, text, want string }{
		{"yaml", "amqp:\n  lisen: x", `amqp.lisen \(from .*c.yaml\): .*did you mean amqp.listen\?`},
		{"yaml", "password: hunter2", `did you mean admin.password\?`},
		{"yaml", "ldap:\n  base_name: x", `ldap.base_name .*unknown setting$`},
		{"yaml", "ldap: {}", `ldap .*unknown setting`},
		{"yaml", "admin:\n  password:hunter2", `admin .*is a section`},
		{"yaml", "admin: {password:hunter2}", `did you mean admin.password\?`},
		{"yaml", "admin.password:hunter2", `line 1: .*space after the colon`},
		{"yaml", "admin.password: *hunter2", `quotes`},
		{"yaml", "admin.password: !x hunter2hunter2", `line 1: .*quotes`},
		{"yaml", "admin.password: &x hunter2hunter2", `line 1: .*quotes`},
		{"yaml", "admin.password: #hunter2", `admin.password .*no value`},
		{"yaml", "admin.password: [hunter2]", `admin.password .*quotes`},
		{"yaml", "admin.password: {{hunter2}}", `line 1: .*quotes`},
		{"yaml", "data_dir: a\ndata_dir: b", `line 2: .*data_dir`},
		{"yaml", "log.level: warn\nlog:\n  Level: info", `log.level .*twice`},
		{"yaml", "data_dir: a\n---\ndata_dir: b", `second YAML document`},
		{"yaml", "log:\n\tlevel: info", `line 2`},
		{"yaml", strings.Repeat("#", 1<<20+1), `larger than 1048576 bytes`},
		{"toml", "admin.password = 12345678", `admin.password .*quotes`},
		{"toml", "\nadmin.password = hunter2", `line 2, column \d+ is not valid TOML`},
		{"toml", "data_dir = 'a'\ndata_dir = 'b'", `data_dir`},
		{"json", `{"admin": {"password": 12345678.0}}`, `admin.password .*quotes`},
		{"json", `{"data_dir": "a", "data_dir": "b"}`, `data_dir is set twice`},
		{"json", "{\n\"master_key\": hunter2}", `line 2 is not valid JSON`},
		{"json", `["hunter2"]`, `one JSON object`},
		{"json", `{"http.cors.origins": [1]}`, `list of strings`},
		{"json", `{"amqp.max_connections": 1.5}`, `whole number`},
	} {
		wantError(t, c.want, "--config="+write(t, "c."+c.format, c.text))
	}
}
