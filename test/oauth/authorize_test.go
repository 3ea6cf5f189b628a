package oauth_test

import (
	"strings"

	"golang.org/x/oauth2"

	"github.com/credence/credence/test/internal/harness"
)

var authorizeCases = map[string]func(world){
	"A1 an unknown client or redirect URI gets a page": func(w world) {
		a := w.register(nil)
		for _, v := range []visitor{w.newVisitor(), w.signedIn()} {
			for _, request := range []string{
				a.request("client_id", "nobody"), a.request("client_id", ""), a.request("client_id", strings.Repeat("x", 5000)),
				a.request("redirect_uri", "https://evil.test/"), a.request() + "&redirect_uri=" + callback, a.request() + "&client_id=" + a.id,
				a.request() + "&state=%zz", a.request("state", strings.Repeat("x", 9000)),
			} {
				v.get(request).wantErrorPage(request, 400)
			}
		}
	},
	"A2 response_type": func(w world) {
		a, v := w.register(nil), w.signedIn()
		v.get(a.request("response_type", "")).wantError("invalid_request")
		v.get(a.request("response_type", "token")).wantError("unsupported_response_type")
		v.get(w.register(members{"intended_flows": list("password")}).request()).wantError("unauthorized_client")
	},
	"A3 scope": func(w world) {
		a, v := w.register(nil), w.signedIn()
		for _, scope := range list("manage", "read openid", "read\twrite", `"é"`) {
			v.get(a.request("scope", scope)).wantError("invalid_scope")
		}
		harness.WantEqual(w, "the default scope", a.redeem(v.code(a)).ok().Scope, "query_account read write")
		harness.WantEqual(w, "the scope", a.redeem(v.code(a, "scope", "write  read write")).ok().Scope, "write read")
	},
	"A4 state comes back unchanged": func(w world) {
		a, v := w.register(nil), w.signedIn()
		for _, state := range list("a b&c=+%", "\"><b>\r\n\x00\xffé") {
			for what, p := range map[string]page{
				"with a code":     v.get(a.request("state", state)),
				"with an error":   v.get(a.request("state", state, "scope", "no")),
				"after a sign-in": w.newVisitor().get(a.request("state", state)).signIn(w.user),
				"after a cancel":  w.newVisitor().get(a.request("state", state)).cancel(),
			} {
				harness.WantEqual(w, "state "+what, p.sentBack().Get("state"), state)
			}
		}
		harness.WantEqual(w, "having a state unasked", v.get(a.request()).sentBack().Has("state"), false)
	},
	"A5 a registered query is kept": func(w world) {
		uri := callback + "?b=%2f&a=1"
		a, v := w.register(members{"redirect_uris": list(uri)}), w.signedIn()
		w.contains("the location", v.get(a.request("redirect_uri", uri)).location(), uri+"&code=")
		for _, other := range list(callback, uri+"&c=2", uri+"/sub") {
			v.get(a.request("redirect_uri", other)).wantErrorPage(other, 400)
		}
	},
	"A6 repeated, empty and unknown parameters": func(w world) {
		a, v := w.register(nil), w.signedIn()
		v.get(a.request("scope", "read", "scope", "read")).wantError("invalid_request")
		code := v.code(a, "scope", "", "code_challenge", "", "redirect_uri", "", "other", "1", "other", "2")
		a.redeem(code, "code", code, "code", code).refused(400, "invalid_request")
		a.redeem(code, "code_verifier", "", "other", "1", "other", "2").ok()
	},
	"A7 A9 the login form is answered with 303 and iss": func(w world) {
		p := w.newVisitor().get(w.register(nil).request()).signIn(w.user)
		harness.WantEqual(w, "the status", p.Status, 303)
		harness.WantEqual(w, "iss", p.sentBack().Get("iss"), w.server.HTTPURL)
	},
	"A8 no framing and no CORS": func(w world) {
		a, v := w.register(nil), w.newVisitor()
		for _, path := range list(a.request(), a.request("client_id", "nobody"), "/login", "/logout", "/account") {
			h := v.get(path, "Origin", "https://evil.test").Header
			harness.WantEqual(w, path+": X-Frame-Options", h.Get("X-Frame-Options"), "DENY")
			harness.WantEqual(w, path+": Access-Control-Allow-Origin", h.Get("Access-Control-Allow-Origin"), "")
			w.contains(path, h.Get("Content-Security-Policy"), "frame-ancestors 'none'")
			w.contains(path, h.Get("Content-Security-Policy"), "default-src 'none'")
		}
	},
	"A10 bad redirect URIs cannot be registered": func(w world) {
		for _, uri := range list("http://example.com/cb", callback+"#x", callback+"#", "javascript:alert(1)", "/cb", "https://*.example.com/", "http://127.0.0.1.evil.test/") {
			refusal := w.admin("POST", "/v1/clients", members{"client_id": "never", "redirect_uris": list(uri)}).Want(w, 400)
			w.contains(uri, refusal.Body, "redirect_uris")
		}
	},
	"A11 nobody is redirected before signing in": func(w world) {
		a := w.register(nil)
		w.newVisitor().get(a.request("scope", "no")).signIn(w.user).wantError("invalid_scope")
		w.newVisitor().get(a.request("scope", "no", "prompt", "none")).wantError("invalid_scope")
		w.newVisitor().get(a.request("prompt", "none")).wantError("login_required")
	},
	"N1 a native client may use any loopback port": func(w world) {
		a, v := w.registerPublic("http://127.0.0.1/cb", "http://[::1]:80/cb"), w.signedIn()
		for _, uri := range list("http://127.0.0.1:51004/cb", "http://[::1]:61023/cb") {
			code := v.code(a, "redirect_uri", uri, "code_challenge", challenge, "code_challenge_method", "S256")
			a.redeem(code, "redirect_uri", uri, "code_verifier", verifier).ok()
		}
		for _, uri := range list("http://127.0.0.2:1/cb", "http://localhost:1/cb", "http://127.0.0.1:1/other", "http://127.0.0.1:99999/cb",
			"http://127.0.0.1.evil.test/cb", "http://127.0.0.1:80@evil.test/cb", "http://localhost:80@evil.test/") {
			v.get(a.request("redirect_uri", uri)).wantErrorPage(uri, 400)
		}
	},
	"N2 an app's own scheme": func(w world) {
		a, v := w.register(members{"redirect_uris": list("com.example.app:/cb")}), w.signedIn()
		w.contains("the location", v.get(a.request("redirect_uri", "com.example.app:/cb")).location(), "com.example.app:/cb?code=")
		v.get(a.request("redirect_uri", "com.example.other:/cb")).wantErrorPage("another scheme", 400)
	},
	"sub-paths": func(w world) {
		const b = callback
		a, exact, v := w.register(nil), w.register(members{"redirect_matching": "exact"}), w.signedIn()
		v.code(exact)
		for _, uri := range list(b+"/", b+"/sub1", b+"/sub2/sub3") {
			w.contains("the location", v.get(a.request("redirect_uri", uri)).location(), uri+"?code=")
			v.get(exact.request("redirect_uri", uri)).wantErrorPage(uri, 400)
		}
		for _, uri := range list(
			b+"2", b+"-evil", b+".evil", b+";x",
			b+"/../x", b+"/..", b+"/./x", b+"/a/../../x", b+"/%2e%2e/x", b+"/.%2E/x", b+"/%252e%252e/x",
			b+"/..%2fx", b+"%2f..%2fx", b+"/..%5cx", b+`/..\x`, b+"/..;/x", b+"/..%3b/x",
			b+"/.\t./x", b+"/%00", b+"/%09", b+"/%0d%0a", b+"/\x00", b+"/\r\n", b+"/a b", " "+b, b+" ",
			"https://example.com@evil.test/foo/oauth", "https://u@example.com/foo/oauth", "https://a@b@example.com/foo/oauth",
			`https://evil.test\@example.com/foo/oauth`,
			"https://example.com.evil.test/foo/oauth", "https://a.example.com/foo/oauth", "https://example.com./foo/oauth",
			"https://ex\u0430mple.com/foo/oauth", "https://example.com:8443/foo/oauth",
			"http://example.com/foo/oauth", "javascript:alert(1)", "//example.com/foo/oauth", "https:example.com/foo/oauth", b+"//x", b+"//",
			b+"#x", b+"?next=https://evil.test", b+"?code=x",
		) {
			v.get(a.request("redirect_uri", uri)).wantErrorPage(uri, 400)
		}
	},
	"the default redirect URI": func(w world) {
		uris, v := list(callback, "https://example.org/cb"), w.signedIn()
		a := w.register(members{"redirect_uris": uris, "default_redirect_uri": callback + "/home", "required_scopes": list("openid", "read")})
		p := v.get(a.request("redirect_uri", ""))
		w.contains("the location", p.location(), callback+"/home?code=")
		a.redeem(p.sentBack().Get("code"), "redirect_uri", "").ok()
		a.redeem(v.code(a, "redirect_uri", ""), "redirect_uri", uris[1]).refused(400, "invalid_grant")
		v.get(a.request("redirect_uri", "", "scope", "openid")).wantErrorPage("openid", 400)
		v.get(w.register(members{"redirect_uris": uris}).request("redirect_uri", "")).wantErrorPage("no default", 400)
	},
	"P1 P2 a public client needs S256": func(w world) {
		a, v := w.registerPublic(callback), w.signedIn()
		v.get(a.request()).wantError("invalid_request")
		v.get(a.request("code_challenge", challenge)).wantError("invalid_request")
		v.get(a.request("code_challenge", challenge, "code_challenge_method", "plain")).wantError("invalid_request")
		v.get(a.request("code_challenge", challenge+"=", "code_challenge_method", "S256")).wantError("invalid_request")
	},
	"P3 P5 P6 a code has one attempt at its verifier": func(w world) {
		a, v := w.registerPublic(callback), w.signedIn()
		code := func(challenge string) string {
			return v.code(a, "code_challenge", challenge, "code_challenge_method", "S256")
		}
		for _, wrong := range list(strings.ToUpper(verifier), "", challenge) {
			spent := code(challenge)
			for _, attempt := range list(wrong, "", verifier) {
				a.redeem(spent, "code_verifier", attempt).refused(400, "invalid_grant")
			}
		}
		for _, malformed := range list(verifier[:42], strings.Repeat("a", 129), verifier+"+") {
			a.redeem(code(oauth2.S256ChallengeFromVerifier(malformed)), "code_verifier", malformed).refused(400, "invalid_grant")
		}
		a.redeem(code(challenge), "code_verifier", verifier).ok()
	},
	"P4 a verifier without a challenge": func(w world) {
		a := w.register(nil)
		a.redeem(w.signedIn().code(a), "code_verifier", verifier).refused(400, "invalid_grant")
	},
	"OpenID's parameters": func(w world) {
		a, v := w.register(nil), w.signedIn()
		v.code(a, "prompt", "none", "max_age", "3600")
		v.get(a.request("prompt", "login")).wantLoginForm()
		w.contains("the location", v.get(a.request("max_age", "0")).signIn(w.user).location(), "code=")
		v.get(a.request("max_age", "0", "prompt", "none")).wantError("login_required")
		for _, pair := range [][]string{{"prompt", "none login"}, {"max_age", "-1"}, {"response_mode", "fragment"}, {"nonce", "\xff"}, {"force_login", "yes"}} {
			v.get(a.request(pair...)).wantError("invalid_request")
		}
		v.get(a.request("request", "x")).wantError("request_not_supported")
		v.get(a.request("request_uri", "urn:x")).wantError("request_uri_not_supported")
		w.contains("the page", w.newVisitor().get(a.request("login_hint", `"><b>`)).Body, `value="&#34;&gt;&lt;b&gt;"`)

		posted := v.send("POST", authorizePath, form("client_id", a.id, "response_type", "code"), "Sec-Fetch-Site", "cross-site")
		w.contains("the location", v.get(authorizePath+posted.location()).location(), "code=")
	},
}
