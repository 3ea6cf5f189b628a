package oauth_test

import (
	"net/url"
	"strings"

	"github.com/credence/credence/test/internal/harness"
)

type grantList struct {
	Total  int
	Result []struct {
		ID       string
		AppInfos string `json:"app_infos"`
	}
}

func (w world) grants() grantList {
	w.Helper()
	return harness.Decode[grantList](w, w.server.HTTP(w, w.user, "GET", "/v1/accounts/"+w.user.Name+"/grants", nil).Want(w, 200).Body)
}

var sessionCases = map[string]func(world){
	"force_login signs out, and force_reauthentication does not": func(w world) {
		a, v := w.register(members{"pcon_session": true}), w.signedIn()
		token := a.redeem(v.code(a)).ok().Access
		v.get(a.request("force_reauthentication", "1")).cancel().wantError("access_denied")
		harness.WantEqual(w, "being signed in", v.isSignedIn(), true)
		a.redeem(v.get(a.request("force_reauthentication", "1")).signIn(w.user).sentBack().Get("code")).ok()
		a.wantLive(token)

		v.get(a.request("force_login", "1")).cancel().wantError("access_denied")
		harness.WantEqual(w, "being signed in", v.isSignedIn(), false)
		a.wantDead(token)
		a.redeem(v.get(a.request("force_login", "1")).signIn(w.user).sentBack().Get("code")).ok()
	},
	"changing accounts signs the first out": func(w world) {
		a, v := w.register(members{"pcon_session": true}), w.signedIn()
		token := a.redeem(v.code(a)).ok().Access
		code := v.get(a.request("force_reauthentication", "1")).signIn(w.server.Admin).sentBack().Get("code")
		harness.WantEqual(w, "the user", a.introspect(a.redeem(code).ok().Access).Username, "admin")
		a.wantDead(token)
	},
	"an old cookie is worthless": func(w world) {
		a, v := w.register(nil), w.newVisitor()
		cookie := func(p page) string { return strings.Split(p.Header.Get("Set-Cookie"), ";")[0] }
		status := func(cookie string) int { return w.newVisitor().get("/account", "Cookie", cookie).Status }
		first := cookie(v.get("/login").signIn(w.user))
		second := cookie(v.get(a.request("prompt", "login")).signIn(w.user))
		harness.WantEqual(w, "the status with the cookie from before a sign-in", status(first), 303)
		harness.WantEqual(w, "the status with the present cookie", status(second), 200)
		v.get("/logout").Want(w, 200)
		harness.WantEqual(w, "the status after signing out", status(second), 303)
	},
	"logout revokes the tokens of pcon_session clients": func(w world) {
		w = w.withNewUser()
		pcon, other, here, elsewhere := w.register(members{"pcon_session": true}), w.register(nil), w.signedIn(), w.signedIn()
		ended, unspent, byPassword := pcon.redeem(here.code(pcon), "wam_want_refresh_token", "1").ok(), here.code(pcon), pcon.grant()
		kept, others := pcon.redeem(elsewhere.code(pcon)).ok(), other.redeem(here.code(other)).ok()
		here.get("/logout").Want(w, 200)
		pcon.wantDead(ended.Access, ended.Refresh, byPassword.Access)
		pcon.redeem(unspent).refused(400, "invalid_grant")
		pcon.wantLive(kept.Access)
		other.wantLive(others.Access)
		harness.WantEqual(w, "being signed in here", here.isSignedIn(), false)
		harness.WantEqual(w, "being signed in elsewhere", elsewhere.isSignedIn(), true)
	},
	"logout goes on only to a registered origin": func(w world) {
		a := w.register(members{"redirect_uris": list("https://myapp.example.com/cb", "https://myapp.example.com/other")})
		twin := w.register(members{"redirect_uris": list("https://MyApp.example.com:443/")})
		logout := func(v visitor, next string) page { return v.get("/logout?next=" + url.QueryEscape(next)) }
		const next = "https://myapp.example.com/logged_out?a=b#c"
		harness.WantEqual(w, "the location", logout(w.signedIn(), next).location(), next)
		for _, wrong := range list(
			"https://evil.test/", "http://myapp.example.com/", "https://myapp.example.com:8443/", "https://myapp.example.com.evil.test/",
			"https://myapp.example.com@evil.test/", `https://evil.test\@myapp.example.com/`, `https://myapp.example.com\.evil.test/`,
			"//myapp.example.com/", "/account", "javascript://myapp.example.com/%0aalert(1)", "https://myapp.example.com/\r\nX: y",
		) {
			v := w.signedIn()
			logout(v, wrong).wantErrorPage(wrong, 400)
			harness.WantEqual(w, "being signed in", v.isSignedIn(), false)
		}
		a.update(members{"redirect_uris": list(callback)})
		logout(w.newVisitor(), next).Want(w, 303)
		w.admin("DELETE", "/v1/clients/"+twin.id, nil).Want(w, 204)
		logout(w.newVisitor(), next).wantErrorPage("an origin that is no longer registered", 400)
	},
	"the login page leads back only to a local path": func(w world) {
		v := w.newVisitor()
		harness.WantEqual(w, "the location", v.get(v.get("/account?page=2").location()).signIn(w.user).location(), "/account?page=2")
		for _, next := range list("https://evil.test/", "//evil.test/", `/\evil.test/`, "/\t/evil.test/", "/.//evil.test/", "evil.test", "") {
			harness.WantEqual(w, "the location for "+next, v.get("/login?next="+url.QueryEscape(next)).location(), "/account")
		}
	},
	"forms cannot be forged": func(w world) {
		v := w.newVisitor()
		fields := v.get("/login").fields("username", w.user.Name, "password", w.user.Password)
		w.newVisitor().send("POST", "/login", fields).wantErrorPage("no cookie", 403)
		v.send("POST", "/login", w.newVisitor().get("/login").fields("username", w.user.Name, "password", w.user.Password)).wantErrorPage("another's token", 403)
		v.send("POST", "/login", fields, "Origin", "https://evil.test").wantErrorPage("another origin", 403)
		v.send("POST", "/login", fields, "Sec-Fetch-Site", "same-site").wantErrorPage("a neighbouring site", 403)
		harness.WantEqual(w, "being signed in", v.isSignedIn(), false)
		v.send("POST", "/login", fields, "Origin", w.server.HTTPURL).Want(w, 303)
		v.send("POST", "/account/revoke", fields).wantErrorPage("a token from before the session", 403)
		// The form's own copy of the request is checked again.
		request := strings.TrimPrefix(w.register(nil).request("redirect_uri", "https://evil.test/"), authorizePath+"?")
		v.send("POST", "/login", overlay(fields, "request", request, "cancel", "1")).wantErrorPage("a changed request", 400)
	},
	"users see and revoke their own grants": func(w world) {
		stranger := w.signedIn()
		w = w.withNewUser()
		a, v := w.register(members{"name": "<i>Planner</i>"}), w.signedIn()
		v.code(a)
		a.post(revokePath, form("token", a.byPassword().ok().Access)).ok()
		r := a.grant("wam_refresh_token_app_infos", "<b>laptop</b>")
		grants := w.grants()
		if grants.Total != 1 || grants.Result[0].AppInfos != "<b>laptop</b>" {
			w.Fatalf("got the grants %v", grants)
		}
		id, p := grants.Result[0].ID, v.get("/account")
		w.contains("the page", p.Body, "&lt;b&gt;laptop&lt;/b&gt;")
		w.contains("the page", p.Body, "&lt;i&gt;Planner&lt;/i&gt;")

		stranger.register(nil).grant()
		stranger.send("POST", "/account/revoke", stranger.get("/account").fields("grant", id)).Want(w, 303)
		w.server.HTTP(w, stranger.user, "GET", "/v1/accounts/"+w.user.Name+"/grants", nil).Want(w, 403)
		w.server.HTTP(w, stranger.user, "DELETE", "/v1/accounts/"+w.user.Name+"/grants/"+id, nil).Want(w, 403)
		a.wantLive(r.Access)

		v.send("POST", "/account/revoke", p.fields("grant", id)).Want(w, 303)
		a.wantDead(r.Access, r.Refresh)
		w.admin("DELETE", "/v1/accounts/"+w.user.Name+"/grants/"+id, nil).Want(w, 404)

		for range 21 {
			a.grant()
		}
		w.contains("the first page", v.get("/account").Body, `href="/account?page=2"`)
		harness.WantEqual(w, "the grants on the second page", strings.Count(v.get("/account?page=2").Body, `name="grant"`), 1)
		v.get("/account?page=x").wantErrorPage("a bad page", 404)
	},
}
