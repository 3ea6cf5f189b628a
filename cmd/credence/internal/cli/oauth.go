package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/credence/credence/cmd/credence/internal/client"
)

var oauthClients = &kind{
	noun: "client", short: "Manage OAuth clients", nameMember: "client_id",
	fields: []field{
		{"name", "name", textField, "the `name` that users see"},
		{"redirect-uris", "redirect_uris", listField, "the `URIs` to which users may be sent back"},
		{"default-redirect-uri", "default_redirect_uri", textField, "the `URI` for requests that name none"},
		{"redirect-matching", "redirect_matching", textField, "the `rule` for redirect URIs: subpath (the default) or exact"},
		{"scopes", "required_scopes", listField, "the `scopes` that it may have"},
		{"flows", "intended_flows", listField, "its `flows`, of authorization_code (the default), refresh_token, password and client_credentials"},
		{"refresh-tokens", "refresh_tokens", textField, "`when` it gets one: on_request (the default), always or never"},
		{"long-term-tokens", "supports_long_term_tokens", switchField, "let the scope create_longterm_token give long-lived refresh tokens"},
		{"pcon-session", "pcon_session", switchField, "revoke its tokens when their user signs out"},
		{"resource-server", "resource_server", switchField, "let it introspect every client's access tokens"},
		{"confidential", "confidential", boolField, "--confidential=false makes a public client, which has no secret and must use PKCE"},
		{"secret", "client_secret", secretField, "a `secret` that it already has, in place of a generated one"},
		{"contact-email", "contact_email", textField, "the `address` of those responsible for it"},
	},
	listing: listingOf(func(c struct {
		ID           string   `json:"client_id"`
		Name         string   `json:"name"`
		Confidential bool     `json:"confidential"`
		Flows        []string `json:"intended_flows"`
		Scopes       []string `json:"required_scopes"`
	}) [][]string {
		return [][]string{{c.ID, c.Name, enabledText(&c.Confidential), strings.Join(c.Flows, ","), strings.Join(c.Scopes, ",")}}
	}, "ID", "NAME", "CONFIDENTIAL", "FLOWS", "SCOPES"),
	created:   func(in *invocation, reply client.Response) error { return showSecret(in, reply, "created") },
	exampleID: "shop", exampleCreate: "--redirect-uris https://shop.example.com/oauth --scopes openid,query_account",
	exampleUpdate: "--redirect-matching exact", deleteShort: "Delete one client, which ends all its tokens",
}

var grantListing = listingOf(func(g struct {
	ID       string   `json:"id"`
	Client   string   `json:"client_id"`
	Scopes   []string `json:"scopes"`
	AppInfos string   `json:"app_infos"`
	Expires  string   `json:"expires"`
}) [][]string {
	return [][]string{{g.ID, g.Client, strings.Join(g.Scopes, ","), g.AppInfos, g.Expires}}
}, "ID", "CLIENT", "SCOPES", "APP INFOS", "EXPIRES")

func oauthCommands() []*cobra.Command {
	clients := oauthClients.command()
	clients.AddCommand(&cobra.Command{
		Use: "new-secret NAME", Short: "Replace a client's secret; its tokens stay live", Example: "  credence client new-secret shop",
		Args: oneArgument, RunE: run(replaceSecret),
	})

	grants := group("grant", "See and revoke the access that accounts have given to OAuth clients", &cobra.Command{
		Use: "list", Short: "List an account's grants", Example: "  credence grant list --account alice", Args: noArguments,
		RunE: run(func(in *invocation) error {
			return in.list(grantListing, in.server.List(in.Context(), grantPath(in), url.Values{}))
		}),
	}, &cobra.Command{
		Use: "revoke ID", Short: "Revoke one grant, with all its tokens", Example: "  credence grant revoke 5f0c6d1e9a7b42c8d3e1f0a2 --account alice",
		Args: oneArgument, RunE: run(func(in *invocation) error {
			return (&kind{noun: "grant"}).write(in, client.Request{Method: http.MethodDelete, Path: grantPath(in)}, nil, "revoked")
		}),
	})
	grants.PersistentFlags().String("account", "", "the account's `name` (default: the one that signs in)")

	rotate := &cobra.Command{
		Use: "rotate", Short: "Sign with a new key from now on", Example: "  credence signing-key rotate", Args: noArguments, RunE: run(rotateKey),
	}
	rotate.Flags().Bool("withdraw", false, "stop publishing the earlier keys, which voids the ID tokens that they signed")
	return []*cobra.Command{clients, grants, group("signing-key", "Manage the key that signs ID tokens", rotate)}
}

func grantPath(in *invocation) []string {
	return append([]string{"accounts", cmp.Or(in.text("account"), in.user()), "grants"}, in.args...)
}

func replaceSecret(in *invocation) error {
	reply, err := in.server.Do(in.Context(), client.Request{Method: http.MethodPost, Path: []string{"clients", in.args[0], "secret"}})
	if err != nil {
		return err
	}
	return showSecret(in, reply, "updated")
}

// replyText returns a string member of a reply.
func replyText(reply client.Response, member string) (string, error) {
	d, err := decodeDocument(reply.Body)
	if err != nil {
		return "", errors.New("the reply is not a JSON object; check the URL")
	}
	return d.text(member), nil
}

func showSecret(in *invocation, reply client.Response, outcome string) error {
	secret, err := replyText(reply, "client_secret")
	if err != nil {
		return err
	}
	sentence := fmt.Sprintf("%s client %s", outcome, in.args[0])
	if secret != "" && !in.given("secret") {
		sentence += "; its secret (shown once): " + secret
	} else {
		secret = ""
	}
	return report(in, struct {
		ID      string `json:"id"`
		Outcome string `json:"outcome"`
		Secret  string `json:"client_secret,omitempty"`
	}{in.args[0], outcome, secret}, sentence)
}

func rotateKey(in *invocation) error {
	reply, err := in.server.Do(in.Context(), client.Request{
		Method: http.MethodPost, Path: []string{"signing-keys"}, Query: url.Values{"withdraw": {in.text("withdraw")}},
	})
	if err != nil {
		return err
	}
	id, err := replyText(reply, "kid")
	if err != nil {
		return err
	}
	return report(in, struct {
		ID string `json:"kid"`
	}{id}, "ID tokens are now signed with the key "+id)
}
