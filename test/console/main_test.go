// Package console_test uses the console of the built binary, in Chromium and over plain HTTP.
package console_test

import (
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/credence/credence/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// anyIDs lets ids hold whatever the registry can store.
var anyIDs = []string{"registry.tenant_id_pattern=.+", "registry.device_id_pattern=.+", "registry.bcrypt_cost=4"}

func ocpiSettings(party string) []string {
	return []string{
		`ocpi.roles=[{"role":"CPO","country_code":"FR","party_id":"` + party + `","business_details":{"name":"Charge ` + party + `"}}]`,
		"egress.allow=127.0.0.1", "ocpi.retry_interval=1h", "ocpi.timeout=30s",
	}
}

func inDays(days int) string {
	return time.Now().Add(time.Duration(days)*24*time.Hour - time.Hour).UTC().Format(time.RFC3339)
}

func admin(t testing.TB, s *harness.Server, method, path string, body any) string {
	t.Helper()
	response := s.HTTP(t, s.Admin, method, path, body)
	if response.Status > 299 {
		t.Fatalf("%s %s: %d %s", method, path, response.Status, response.Body)
	}
	return response.Body
}

// importKeys gives a tenant the devices d0000000 and on, each with a key that has these further members.
func importKeys(t testing.TB, s *harness.Server, tenant string, count int, members string) {
	t.Helper()
	for start := 0; start < count; start += 1000 {
		var rows []string
		for i := start; i < min(count, start+1000); i++ {
			rows = append(rows, fmt.Sprintf(`{"device-id":"d%07d","type":"psk","auth-id":"k%07[1]d","key":"AQID"%s}`, i, members))
		}
		admin(t, s, "POST", "/v1/import/"+tenant, "["+strings.Join(rows, ",")+"]")
	}
}

// visitor is a signed-in client that is no browser, and so sends what a browser would not.
type visitor struct {
	t      testing.TB
	base   string
	client *http.Client
}

type page struct {
	t      testing.TB
	Status int
	Header http.Header
	URL    *url.URL
	HTML   string
}

func signIn(t testing.TB, s *harness.Server, as harness.Account) visitor {
	t.Helper()
	jar, _ := cookiejar.New(nil)
	v := visitor{t, s.HTTPURL, &http.Client{Jar: jar, Timeout: harness.Patience, Transport: &http.Transport{TLSClientConfig: s.TLS.Clone()}}}
	t.Cleanup(v.client.CloseIdleConnections)
	v.send(v.get("./"), "username", as.Name, "password", as.Password).want(200, "Overview")
	return v
}

func (v visitor) read(response *http.Response, err error) page {
	v.t.Helper()
	if err != nil {
		v.t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		v.t.Fatal(err)
	}
	return page{v.t, response.StatusCode, response.Header, response.Request.URL, string(body)}
}

func (v visitor) get(path string) page {
	v.t.Helper()
	return v.read(v.client.Get(v.base + "/console/" + strings.TrimPrefix(path, "./")))
}

var (
	hiddenInput = regexp.MustCompile(`<input type="hidden" name="([^"]+)" value="([^"]*)"`)
	tag         = regexp.MustCompile(`<[^>]*>`)
)

// send posts a filled form to its own page.
func (v visitor) send(p page, pairs ...string) page {
	v.t.Helper()
	return v.read(v.client.PostForm(p.URL.String(), p.filled(pairs...)))
}

// filled returns the page's hidden inputs, and the pairs of name and value.
func (p page) filled(pairs ...string) url.Values {
	form := url.Values{}
	for _, match := range hiddenInput.FindAllStringSubmatch(p.HTML, -1) {
		form.Set(match[1], html.UnescapeString(match[2]))
	}
	for i := 0; i < len(pairs); i += 2 {
		form.Set(pairs[i], pairs[i+1])
	}
	return form
}

func (p page) text() string {
	return strings.Join(strings.Fields(html.UnescapeString(tag.ReplaceAllString(p.HTML, " "))), " ")
}

func (p page) want(status int, phrases ...string) page {
	p.t.Helper()
	if p.Status != status {
		p.t.Fatalf("%s: status %d, want %d: %s", p.URL, p.Status, status, p.text())
	}
	for _, phrase := range phrases {
		if !strings.Contains(p.text(), phrase) {
			p.t.Errorf("%s does not say %q: %s", p.URL, phrase, p.text())
		}
	}
	return p
}

func (p page) without(phrases ...string) page {
	p.t.Helper()
	for _, phrase := range phrases {
		if strings.Contains(p.HTML, phrase) {
			p.t.Errorf("%s has %q: %s", p.URL, phrase, p.text())
		}
	}
	return p
}
