package oauth

import (
	"log/slog"
	"net/netip"
	"net/url"
	"testing"
	"time"

	"github.com/credence/credence/auth/account"
	"github.com/credence/credence/auth/internal/authtest"
)

const (
	callback = "https://example.com/cb"
	password = "a-password"
	secret   = "a-secret-of-at-least-thirty-two-bytes"
	day      = 24 * time.Hour
)

// fixture has the account admin and the client app, on a clock.
type fixture struct {
	testing.TB
	*Service
	clock *authtest.Clock
}

func newFixture(t testing.TB) fixture {
	clock := new(authtest.Clock)
	st := authtest.Store(t, clock)
	accounts := account.New(st, account.Options{Now: clock.Now})
	_, err := accounts.Bootstrap(t.Context(), password, func() error { return nil })
	authtest.Must(t, err)
	f := fixture{t, New(st, accounts, Options{
		Issuer: "https://login.example.com", CodeLifetime: 2 * time.Minute, AccessLifetime: time.Hour, SessionLifetime: 12 * time.Hour,
		RefreshLifetime: 14 * day, LongTermLifetime: 365 * day, RefreshGrace: 10 * time.Second, KeyLifetime: 90 * day,
		Now: clock.Now, Log: slog.New(slog.DiscardHandler),
	}), clock}
	_, err = f.CreateClient(t.Context(), authtest.Admin, Registration{Secret: secret, Client: Client{
		ID: "app", RedirectURIs: []string{callback}, RequiredScopes: []string{"read", scopeLongTerm, scopeServiceTokens},
		IntendedFlows: GrantTypes(), Confidential: true, SupportsLongTermTokens: true, PconSession: true,
	}})
	authtest.Must(t, err)
	return f
}

// change updates the registration of app.
func (f fixture) change(edit func(*Client)) {
	f.Helper()
	c, err := f.Client(f.Context(), authtest.Admin, "app")
	authtest.Must(f, err)
	edit(&c)
	authtest.Must(f, f.UpdateClient(f.Context(), authtest.Admin, "app", Registration{Client: c}))
}

func request(pairs ...string) Request {
	r := Request{Form: url.Values{}, Basic: &Basic{"app", secret}}
	for i := 0; i < len(pairs); i += 2 {
		r.Form.Add(pairs[i], pairs[i+1])
	}
	return r
}

// token asks for tokens, and wants that outcome.
func (f fixture) token(want string, pairs ...string) *Tokens {
	f.Helper()
	tokens, err := f.Token(f.Context(), TokenRequest{Request: request(pairs...), ExpectsRefresh: true})
	if outcome(err) != want {
		f.Fatalf("got the error %v, want %s", err, want)
	}
	return tokens
}

func (f fixture) grant(scope string) *Tokens {
	f.Helper()
	return f.token("ok", "grant_type", flowPassword, "username", "admin", "password", password, "scope", scope)
}

func (f fixture) renew(want string, tokens *Tokens) *Tokens {
	f.Helper()
	return f.token(want, "grant_type", flowRefresh, "refresh_token", tokens.RefreshToken)
}

func (f fixture) redeem(want, code string) *Tokens {
	f.Helper()
	return f.token(want, "grant_type", flowCode, "code", code)
}

func (f fixture) signIn() *Session {
	f.Helper()
	session, err := f.SignIn(f.Context(), nil, "admin", password, netip.Addr{})
	authtest.Must(f, err)
	session.fresh = false
	return session
}

// code returns "" if the user must sign in.
func (f fixture) code(session *Session, query string) string {
	f.Helper()
	a, err := f.ReadAuthorization(f.Context(), "client_id=app&response_type=code&scope=read"+query)
	authtest.Must(f, err)
	step, err := f.Authorize(f.Context(), a, session)
	authtest.Must(f, err)
	location, err := url.Parse(step.Location)
	authtest.Must(f, err)
	return location.Query().Get("code")
}

func (f fixture) wantLive(want bool, tokens ...string) {
	f.Helper()
	for i, token := range tokens {
		if seen, err := f.Introspect(f.Context(), request("token", token)); err != nil || seen.Active != want {
			f.Errorf("token %d: got %+v, %v; want active to be %t", i+1, seen, err, want)
		}
	}
}
