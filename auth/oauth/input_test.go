package oauth

import (
	"net/url"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/internal/authtest"
)

var descriptionPattern = regexp.MustCompile(`^[\x20-\x21\x23-\x5b\x5d-\x7e]+$`)

// survives sends one form to every endpoint. None may fail by a fault of ours,
// word its refusal in characters that the RFC forbids, or lead away from the client.
func (f fixture) survives(t rapid.TB, session *Session, query string) {
	form, _ := url.ParseQuery(query) // what is well-formed in it
	r := Request{Form: form, Basic: &Basic{"app", secret}}
	_, tokenErr := f.Token(f.Context(), TokenRequest{Request: r})
	_, introspectErr := f.Introspect(f.Context(), r)
	a, err := f.ReadAuthorization(f.Context(), query)
	if err == nil {
		var step Step
		step, err = f.Authorize(f.Context(), a, session)
		if location := step.Location; location != "" && !strings.HasPrefix(location, callback+"?") && !strings.HasPrefix(location, callback+"/") {
			t.Fatalf("%q leads to %q", query, location)
		}
		if _, err := f.ReadAuthorization(f.Context(), a.Query); err != nil {
			t.Fatalf("%q does not survive the login form: %v", query, err)
		}
	}
	for _, err := range []error{err, tokenErr, introspectErr, f.Revoke(f.Context(), r)} {
		if kind, text := auth.Explain(err); err != nil && (kind >= auth.Internal || !descriptionPattern.MatchString(text)) {
			t.Fatalf("%q gives %d: %v", query, kind, err)
		}
	}
}

var wellFormed = []string{
	"client_id=app&response_type=code&state=s&redirect_uri=" + callback,
	"grant_type=authorization_code&code=x", "grant_type=refresh_token&refresh_token=x", "grant_type=client_credentials&scope=read",
	"grant_type=" + flowExchange + "&audience=app&subject_token_type=" + typeAccessToken,
}

func TestNoRequestBreaksAnEndpoint(t *testing.T) {
	f := newFixture(t)
	session, tokens := f.signIn(), f.grant("")
	names := rapid.SampledFrom(strings.Fields(`client_id client_secret redirect_uri scope state nonce prompt max_age login_hint code_challenge
		code_challenge_method code code_verifier refresh_token token subject_token actor_token audience wam_refresh_token_app_infos`))
	values := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{"", "\xff", `"`, "none", "1", "S256", "read", tokens.AccessToken, tokens.RefreshToken}))
	authtest.Property(t, func(t *rapid.T) {
		for _, query := range wellFormed {
			for range rapid.IntRange(1, 3).Draw(t, "additions") {
				query += "&" + names.Draw(t, "name") + "=" + url.QueryEscape(values.Draw(t, "value"))
			}
			f.survives(t, session, query)
		}
	})
}

func FuzzRequests(f *testing.F) {
	server := newFixture(f)
	session := server.signIn()
	for _, query := range wellFormed {
		f.Add(query)
	}
	f.Fuzz(func(t *testing.T, query string) { fixture{t, server.Service, server.clock}.survives(t, session, query) })
}

// FuzzHandle checks that a handle has one spelling only.
func FuzzHandle(f *testing.F) {
	text := handle{}.format(codePrefix)
	f.Add(text)
	f.Add(text[:len(text)-4] + "\r\n\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		if h, ok := parseHandle(codePrefix, text); ok && h.format(codePrefix) != text {
			t.Fatalf("%q is read as %q", text, h.format(codePrefix))
		}
	})
}
