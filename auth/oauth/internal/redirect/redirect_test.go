package redirect

import (
	"net/url"
	"path"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/credence/credence/auth/internal/authtest"
)

func TestCheck(t *testing.T) {
	for uri, fault := range map[string]string{
		"https://example.com": "", "https://example.com:8443/a?b=c": "", "http://localhost:3000/cb": "", "http://[::1]/cb": "",
		"com.example.app:/cb": "", "com.example.app://cb": "",

		"": "absolute", "//example.com/": "absolute", "https:example.com": "host", "https:///cb": "host", "https://u@example.com/": "user",
		"https://example.com/a/%2e%2e/b": "dots", "https://example.com/?state=1": "query", "https://example.com/?a=%": "query",
		"https://exämple.com/": "percent-encoded", `https://example.com\@evil.test/`: "percent-encoded",
		"https://log%C4%B0n.example.com/": "ASCII", "http://10.0.0.1/": "http", "data:text/html,x": "scheme", "file:///etc/passwd": "scheme", "com.example.app:": "scheme",
		"https://example.com/" + strings.Repeat("a", maxBytes): "longer",
	} {
		if err := Check(uri); (err == nil) != (fault == "") || err != nil && !strings.Contains(err.Error(), fault) {
			t.Errorf("Check(%.50q) = %v, want a fault with %q", uri, err, fault)
		}
	}
}

func TestPermits(t *testing.T) {
	subpaths, native := Rule{Subpaths: true}, Rule{Native: true}
	for _, c := range []struct {
		rule              Rule
		registered, asked string
		want              bool
	}{
		{subpaths, "https://example.com", "https://example.com/a", true},
		{subpaths, "https://example.com", "https://example.com.evil.test/a", false},
		{subpaths, "https://example.com/a/", "https://example.com/a/b.html", true},
		{subpaths, "https://example.com/a/", "https://example.com/a//b", false},
		{subpaths, "https://example.com/a/", "https://example.com/a", false},
		{subpaths, "https://example.com/a", "https://example.com/a/" + strings.Repeat("b", maxBytes), false},
		{subpaths, "http://127.0.0.1:9000/cb", "http://127.0.0.1:9001/cb", false},
		{subpaths, "http://127.0.0.1/cb", "http://127.0.0.1:9001/cb/x", true},
		{native, "http://127.0.0.1:9000/cb", "http://127.0.0.1:9001/cb", true},
		{native, "http://127.0.0.1:9000/cb", "http://127.0.0.1:+1/cb", false},
		{native, "http://localhost:9000/cb", "http://localhost:9001/cb", false},
		{native, "https://127.0.0.1/cb", "https://127.0.0.1:9001/cb", false},
	} {
		if got := c.rule.Permits(c.registered, c.asked); got != c.want {
			t.Errorf("%+v.Permits(%q, %.60q) = %t", c.rule, c.registered, c.asked, got)
		}
	}
}

var samples = []string{"https://example.com/foo/oauth", "https://example.com", "https://example.com/a/", "http://127.0.0.1/cb", "http://[::1]:80", "com.example.app:/cb"}

// staysBelow checks what every reader must find in a permitted URI, however it decodes and cleans.
func staysBelow(t rapid.TB, registered, asked string) {
	if !(Rule{Subpaths: true, Native: true}).Permits(registered, asked) {
		return
	}
	base, _ := url.Parse(registered) // a sample
	u, err := url.Parse(asked)
	if err != nil {
		t.Fatalf("%q is permitted, but: %v", asked, err)
	}
	if u.Scheme != base.Scheme || u.Hostname() != base.Hostname() || u.User != nil || u.Scheme != "http" && u.Port() != base.Port() ||
		strings.ContainsAny(asked, "%;\\?#\t\r\n ") || !strings.HasPrefix(path.Clean("/"+u.Path)+"/", strings.TrimSuffix(base.Path, "/")+"/") {
		t.Fatalf("%q permits %q", registered, asked)
	}
}

func TestPermittedURIsStayBelow(t *testing.T) {
	pieces := rapid.SampledFrom([]string{"/", "/", "/", "a", "b", ".", "..", "%2e", "%2f", `\`, ";", "?", "#", "@", ":", "80", "\t", "é"})
	authtest.Property(t, func(t *rapid.T) {
		registered := rapid.SampledFrom(samples).Draw(t, "registered")
		for _, suffix := range rapid.SliceOfN(rapid.SliceOfN(pieces, 0, 6), 50, 50).Draw(t, "suffixes") {
			staysBelow(t, registered, registered+strings.Join(suffix, ""))
		}
	})
}

func FuzzPermits(f *testing.F) {
	for _, sample := range samples {
		f.Add(sample + "/a/b.c/")
	}
	f.Add("https://log%C4%B0n.example.com/")
	f.Fuzz(func(t *testing.T, asked string) {
		for _, registered := range samples {
			staysBelow(t, registered, asked)
		}
		if Check(asked) == nil && !(Rule{}).Permits(asked, asked) {
			t.Fatalf("%q can be registered, but not used", asked)
		}
		if origin := Origin(asked); origin != "" && !strings.HasPrefix(strings.ToLower(asked), origin) {
			t.Fatalf("%q has the origin %q", asked, origin)
		}
	})
}
