package oauth_test

import (
	"encoding/base64"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/credence/credence/test/internal/harness"
)

// on returns the client as it calls another server.
func (a app) on(server *harness.Server) app {
	a.server = server
	return a
}

func TestSingleUseAcrossReplicas(t *testing.T) {
	t.Parallel()
	store := harness.Redis(t)
	w := start(t, store, "oauth.refresh_grace=0")
	a, v := w.register(nil), w.signedIn()
	b := a.on(harness.Start(t, store, "oauth.refresh_grace=0"))
	for range 10 {
		for _, request := range []struct{ flow, name, secret string }{
			{"authorization_code", "code", v.code(a)}, {"refresh_token", "refresh_token", a.grant().Refresh},
		} {
			granted := race(form("grant_type", request.flow, request.name, request.secret, "redirect_uri", callback), a, b)
			if len(granted) != 1 {
				t.Fatalf("one %s was spent %d times", request.name, len(granted))
			}
			b.wantDead(granted[0].Access) // the others were replays
		}
	}
	w.contains("the log", w.server.Stderr()+b.server.Stderr(), "revoked a grant whose secret was used again")
}

func TestReplicasShareSuccessorsAndKeys(t *testing.T) {
	t.Parallel()
	store := harness.Redis(t)
	w := start(t, store, "oauth.refresh_grace=5m")
	a := w.register(members{"required_scopes": list("openid", "read")})
	b := a.on(harness.Start(t, store, "oauth.refresh_grace=5m", "http.public_url="+w.server.HTTPURL))
	wantOneSuccessor(a.grant("scope", "read").Refresh, a, b)

	// Both make the first key at once.
	first := race(form("grant_type", "password", "username", w.user.Name, "password", w.user.Password), a, b)
	verifier := w.provider().Verifier(&oidc.Config{ClientID: a.id})
	for _, r := range first {
		_, err := verifier.Verify(harness.Context(t), r.IDToken)
		harness.Check(w, err)
	}
	keys := func() string { return w.admin("GET", "/api/oauth2/jwks", nil).Body }
	harness.WantEqual(w, "the number of keys", strings.Count(keys(), `"kid"`), 1)

	w.server.Command(w.server.Admin, "signing-key", "rotate").Run(t).Want(t, 0)
	_, err := verifier.Verify(harness.Context(t), b.grant().IDToken)
	harness.Check(w, err)
	a.verifyIDToken(first[0].IDToken)
	if set := keys(); strings.Count(set, `"kid"`) != 2 || strings.Contains(set, `"d"`) {
		t.Errorf("want two public keys: %s", set)
	}

	w.server.Command(w.server.Admin, "signing-key", "rotate", "--withdraw").Run(t).Want(t, 0)
	a.verifyIDToken(b.grant().IDToken)
	if _, err := w.provider().Verifier(&oidc.Config{ClientID: a.id}).Verify(harness.Context(t), first[0].IDToken); err == nil {
		t.Error("a withdrawn key still verifies")
	}
}

func TestAnOutageSpendsNothing(t *testing.T) {
	t.Parallel()
	store := harness.Redis(t, "--appendfsync", "always")
	w := start(t, store)
	a, v := w.register(nil), w.signedIn()
	code, r, login := v.code(a), a.grant(), w.newVisitor().get("/login")

	store.Redis.Kill()
	for _, refusal := range []reply{
		a.redeem(code), a.refresh(r.Refresh), a.byPassword(), a.token("grant_type", "client_credentials"),
		a.post(introspectPath, form("token", r.Access)), a.post(revokePath, form("token", r.Access)),
	} {
		refusal.refused(503, "temporarily_unavailable")
	}
	w.bearer(r.Access, "GET", "/api/account", nil).Want(t, 503)
	w.bearer(r.Access, "GET", "/v1/info", nil).Want(t, 503)
	for _, path := range list(a.request(), "/logout", "/account") {
		v.get(path).wantErrorPage(path, 503)
	}
	login.signIn(w.user).wantErrorPage("signing in", 503)

	store.Redis.Restart()
	harness.Eventually(t, "the store is back", func() bool { return w.admin("GET", "/readyz", nil).Status == 200 })
	a.redeem(code).ok()
	a.refresh(r.Refresh).ok()
	harness.WantEqual(w, "being signed in", v.isSignedIn(), true)
}

func TestTokensSurviveACrashAndAreWrittenNowhere(t *testing.T) {
	t.Parallel()
	store := harness.Embedded(t)
	w := start(t, store, "log.level=debug")
	a, v := w.register(nil), w.signedIn()
	code := v.code(a)
	first := a.redeem(code, "wam_want_refresh_token", "1").ok()
	w.server.Kill()
	w.server.Restart(t)
	a.wantLive(first.Access)
	second := a.refresh(first.Refresh).ok()
	a.redeem(code).refused(400, "invalid_grant")
	a.byPassword("username", w.user.Password).refused(400, "invalid_grant")
	w.newVisitor().get("/login").signIn(harness.Account{Name: w.user.Password, Password: "x"}).Want(t, 400)
	w.server.Stop(t)

	written := w.server.Stdout() + w.server.Stderr()
	harness.Check(w, filepath.WalkDir(store.DataDir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		written += string(content)
		return err
	}))
	w.contains("the store", written, a.id)
	harness.WantEqual(w, "writing the password", strings.Contains(written, w.user.Password), false)
	for i, secret := range list(a.secret, code, first.Access, first.Refresh, second.Refresh) {
		raw, err := base64.RawURLEncoding.DecodeString(secret[len("cred_xx_"):])
		if harness.Check(w, err); strings.Contains(written, secret[len(secret)-20:]) || strings.Contains(written, string(raw[len(raw)-16:])) {
			t.Errorf("secret %d is in the store or the log", i+1)
		}
	}
}

func TestLogoutAfterTheSessionHasExpired(t *testing.T) {
	t.Parallel()
	w := start(t, harness.Embedded(t), "oauth.session_lifetime=1s")
	a, v := w.register(members{"pcon_session": true}), w.newVisitor()
	var back page
	harness.Eventually(t, "a session lasts until its code", func() bool {
		back = v.get(a.request("prompt", "login")).signIn(w.user)
		return back.Status == 303
	})
	r := a.redeem(back.sentBack().Get("code"), "wam_want_refresh_token", "1").ok()
	harness.Eventually(t, "the session expires", func() bool { return !v.isSignedIn() })
	a.wantLive(r.Access, r.Refresh)
	v.get("/logout").Want(t, 200)
	a.wantDead(r.Access, r.Refresh)
}

// TestBehindAProxy stands where a proxy that ends TLS and takes off /r would. It covers case M2.
func TestBehindAProxy(t *testing.T) {
	t.Parallel()
	const issuer = "https://login.example.com/r"
	w := start(t, harness.Embedded(t), "http.public_url="+issuer)
	v := w.newVisitor()
	for _, path := range list("/.well-known/openid-configuration", "/.well-known/oauth-authorization-server/r") {
		metadata := harness.Decode[members](t, v.get(path).Want(t, 200).Body)
		harness.WantEqual(w, "the issuer", metadata["issuer"], issuer)
		harness.WantEqual(w, "the token endpoint", metadata["token_endpoint"], issuer+tokenPath)
	}
	v.get("/.well-known/oauth-authorization-server/other").Want(t, 404)
	harness.WantEqual(w, "the location", v.get("/account").location(), "/r/login?next=%2Faccount")

	login := v.get(w.register(nil).request())
	w.contains("the page", login.Body, `action="/r/login"`)
	w.contains("the page", login.Body, `href="/r/assets/`)
	cookie, _, _ := strings.Cut(login.Header.Get("Set-Cookie"), ";")
	done := w.newVisitor().send("POST", "/login", login.fields("username", w.user.Name, "password", w.user.Password),
		"Cookie", cookie, "Origin", "https://login.example.com")
	harness.WantEqual(w, "iss", done.sentBack().Get("iss"), issuer)
	w.contains("the cookie", done.Header.Get("Set-Cookie"), "__Host-credence_session=")
	w.contains("the cookie", done.Header.Get("Set-Cookie"), "; Path=/; HttpOnly; Secure; SameSite=Lax")

	// No origin is listed here: that closes the management routes to other sites, and not the token endpoint.
	v.send("POST", "/v1/clients", nil, "Origin", "https://app.test").Want(t, 403)
	v.send("POST", tokenPath, nil, "Origin", "https://app.test").Want(t, 401)
}
