package console

import (
	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/oauth"
)

var clientFields = []field{
	{member: "client_id", label: "Client ID", hint: "Letters, digits, _ and -.", kind: text, use: atCreation, required: true},
	{member: "name", label: "Name", hint: "What the login page calls it.", kind: text, half: true},
	{member: "contact_email", label: "Contact", hint: "An e-mail address.", kind: text, half: true},
	{
		member: "confidential", label: "Confidential", kind: flag, use: atCreation, initial: "true",
		hint: "It gets a secret. Leave this off for an app on a phone or in a browser. It cannot be changed later.",
	},
	{member: "intended_flows", label: "Flows", kind: choices, options: oauth.GrantTypes(), initial: "authorization_code"},
	{member: "redirect_uris", label: "Redirect URIs", hint: "One in each line.", kind: lines},
	{member: "default_redirect_uri", label: "Default redirect URI", kind: text, half: true},
	{member: "redirect_matching", label: "Redirect matching", kind: choice, options: []string{"subpath", "exact"}, half: true},
	{member: "required_scopes", label: "Scopes", hint: "One in each line.", kind: lines},
	{member: "refresh_tokens", label: "Refresh tokens", kind: choice, options: []string{"on_request", "always", "never"}},
	{member: "supports_long_term_tokens", label: "Long-term tokens", kind: flag},
	{member: "pcon_session", label: "Shares the browser's session", hint: "Signing out there ends its tokens.", kind: flag},
	{member: "resource_server", label: "Resource server", hint: "It may introspect the tokens of other clients.", kind: flag},
}

var clients = &area{
	path: "client", noun: "client", reader: auth.Admin, writer: auth.Admin, key: []string{"id"},
	list: &listing{
		path: "clients", title: "OAuth clients", lead: "The applications that may ask for tokens.",
		columns: []string{"Client", "Name", "Kind", "Scopes"}, filters: []field{searchField("Client ID, name or scope")},
		empty: "No application is registered. Add a client for each one that people sign in to, or that calls with a token of its own.",
		rows: func(r *request, page auth.Page) (found, error) {
			return source[oauth.Client]{r.OAuth.Clients, r.OAuth.Client, func(c oauth.Client) []cell {
				kind := cell{Text: "public", Tone: neutral}
				if c.Confidential {
					kind.Text = "confidential"
				}
				return []cell{linked(c.ID, href("client", "id", c.ID)), plain(c.Name), kind, tags(c.RequiredScopes)}
			}}.sift(r, page)
		},
	},
	read: func(r *request) (*record, error) {
		c, err := r.OAuth.Client(r.ctx, r.who, r.at("id"))
		return &record{
			title: c.ID, version: c.Version(), doc: objectOf(c),
			save: func(doc object) error {
				next, err := oauth.ParseRegistration(encode(doc))
				if err != nil {
					return err
				}
				return r.OAuth.UpdateClient(r.ctx, r.who, c.ID, next, c.Version())
			},
			remove: func() error { return r.OAuth.DeleteClient(r.ctx, r.who, c.ID) },
		}, err
	},
	fields: clientFields, deletion: "All its tokens end.",
	forms: []form{{
		path: "new-client", label: "Add client", done: "The client is registered.", subject: fresh, fields: clientFields,
		submit: func(r *request, _ *record, doc object) (outcome, error) {
			wanted, err := oauth.ParseRegistration(encode(doc))
			if err != nil {
				return outcome{}, err
			}
			return revealClient(r.OAuth.CreateClient(r.ctx, r.who, wanted))
		},
	}, {
		path: "replace-client-secret", label: "Replace secret", done: "The secret is replaced.",
		lead:    "The old secret stops working at once. The client's tokens stay valid.",
		offered: func(_ *request, rec *record) bool { return rec.doc.flag("confidential") },
		submit: func(r *request, _ *record, _ object) (outcome, error) {
			return revealClient(r.OAuth.ReplaceClientSecret(r.ctx, r.who, r.at("id")))
		},
	}},
}

func revealClient(c oauth.Registration, err error) (outcome, error) {
	result := outcome{next: href("client", "id", c.ID)}
	if c.Secret != "" {
		result.secrets = []fact{{"Client ID", plain(c.ID)}, {"Client secret", plain(c.Secret)}}
	}
	return result, err
}
