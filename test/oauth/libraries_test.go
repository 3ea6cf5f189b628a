package oauth_test

import (
	"errors"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/credence/credence/test/internal/harness"
	"github.com/credence/credence/test/testenv"
)

func (w world) provider() *oidc.Provider {
	w.Helper()
	provider, err := oidc.NewProvider(harness.Context(w), w.server.HTTPURL)
	harness.Check(w, err)
	return provider
}

func (a app) verifyIDToken(text string) *oidc.IDToken {
	a.Helper()
	token, err := a.provider().Verifier(&oidc.Config{ClientID: a.id}).Verify(harness.Context(a), text)
	harness.Check(a, err)
	return token
}

var libraryCases = map[string]func(world){
	"T12 M1 x/oauth2 and go-oidc: the code flow": func(w world) {
		scopes, ctx, provider := list("openid", "email"), harness.Context(w), w.provider()
		var metadata struct {
			Methods []string `json:"code_challenge_methods_supported"`
		}
		harness.Check(w, provider.Claims(&metadata))
		harness.WantEqual(w, "the challenge methods", strings.Join(metadata.Methods, " "), "S256")
		for _, confidential := range []bool{true, false} {
			a := w.register(members{"required_scopes": scopes, "confidential": confidential, "intended_flows": list("authorization_code", "refresh_token")})
			config := oauth2.Config{ClientID: a.id, ClientSecret: a.secret, Endpoint: provider.Endpoint(), RedirectURL: callback, Scopes: scopes}
			secret := oauth2.GenerateVerifier()
			request := strings.TrimPrefix(config.AuthCodeURL("state", oauth2.S256ChallengeOption(secret), oidc.Nonce("n-1")), w.server.HTTPURL)
			code := w.newVisitor().get(request).signIn(w.user).sentBack().Get("code")
			token, err := config.Exchange(ctx, code, oauth2.VerifierOption(secret), oauth2.SetAuthURLParam("wam_want_refresh_token", "1"))
			harness.Check(w, err)
			identity := a.verifyIDToken(token.Extra("id_token").(string))
			harness.WantEqual(w, "the nonce", identity.Nonce, "n-1")
			harness.Check(w, identity.VerifyAccessToken(token.AccessToken))

			next, err := config.TokenSource(ctx, &oauth2.Token{RefreshToken: token.RefreshToken}).Token()
			harness.Check(w, err)
			harness.WantEqual(w, "sub after a refresh", a.verifyIDToken(next.Extra("id_token").(string)).Subject, identity.Subject)
			info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(next))
			harness.Check(w, err)
			harness.WantEqual(w, "userinfo", info.Subject+" "+info.Email, identity.Subject+" user@example.com")

			_, err = config.Exchange(ctx, code, oauth2.VerifierOption(secret))
			if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refusal.ErrorCode != "invalid_grant" {
				w.Errorf("a second exchange gave %v", err)
			}
		}
	},
	"x/oauth2: password and client credentials": func(w world) {
		a, ctx, endpoint := w.register(nil), harness.Context(w), w.provider().Endpoint()
		users, err := (&oauth2.Config{ClientID: a.id, ClientSecret: a.secret, Endpoint: endpoint}).PasswordCredentialsToken(ctx, w.user.Name, w.user.Password)
		harness.Check(w, err)
		own, err := (&clientcredentials.Config{ClientID: a.id, ClientSecret: a.secret, TokenURL: endpoint.TokenURL, AuthStyle: oauth2.AuthStyleInParams}).Token(ctx)
		harness.Check(w, err)
		a.wantLive(users.AccessToken, own.AccessToken)
	},
	"Authlib": func(w world) {
		testenv.Need(w, testenv.Authlib)
		a := w.register(members{"required_scopes": list("openid", "profile", "query_account")})
		result := harness.Command{
			Args: list("-B", "testdata/authlib_client.py", w.server.HTTPURL, a.id, a.secret, w.user.Name, w.user.Password), Dir: ".",
			Env: list("AUTHLIB_INSECURE_TRANSPORT=1"),
		}.RunProgram(w, testenv.Python).Want(w, 0)
		harness.WantEqual(w, "the flows", result.Stdout, "code\nrefresh\nrevocation\npassword\nclient credentials\n")
	},
	"HTTPie, as the operator API's specification calls it": func(w world) {
		testenv.Need(w, testenv.HTTPie)
		const secret = "97793a4b-ae56-494c-9f4c-2f395cc35ab1"
		a := w.register(members{"client_id": "operator", "client_secret": secret, "required_scopes": list("openid", "profile", "email", "operator")})
		config := w.TempDir()
		// Otherwise HTTPie asks its vendor for news.
		harness.Check(w, os.WriteFile(filepath.Join(config, "config.json"), []byte(`{"disable_update_warnings":true,"default_options":["--ignore-stdin"]}`), 0o600))
		output := harness.Command{
			Args: list(w.server.HTTPURL+realmPath, "scope=openid", "grant_type=password", "client_id=operator", "client_secret="+secret,
				"username="+w.user.Name, "password="+w.user.Password, "-fv"),
			Env: list("HTTPIE_CONFIG_DIR=" + config),
		}.RunProgram(w, "/usr/bin/http").Want(w, 0).Stdout
		w.contains("the output", output, "password="+url.QueryEscape("Password#1234"))
		w.contains("the output", output, "HTTP/1.1 200 OK")
		body := output[max(strings.Index(output, "{"), 0):]
		harness.WantEqual(w, "the members", strings.Join(slices.Sorted(maps.Keys(harness.Decode[members](w, body))), " "),
			"access_token expires_in id_token not-before-policy refresh_expires_in refresh_token scope session_state token_type")
		r := harness.Decode[reply](w, body)
		harness.WantEqual(w, "the scope", r.Scope, "openid profile email operator")
		a.verifyIDToken(r.IDToken)
		a.post(realmPath, form("grant_type", "refresh_token", "refresh_token", r.Refresh)).ok()
	},
}
