package console

import (
	"crypto/rand"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/account"
)

var passwordField = field{member: "password", label: "Password", hint: generatedHint, kind: secret, use: atCreation, generate: rand.Text}

var accountFields = []field{
	{member: "name", label: "Name", kind: text, use: atCreation, required: true},
	passwordField,
	enabledField,
	{member: "email", label: "E-mail address", kind: text},
	{
		member: "roles", label: "Roles", kind: choices, options: roleNames(account.Roles()),
		hint: "An admin may do everything. A provisioner manages devices, an adapter looks them up, an operator manages ITS stations, " +
			"a backend reads OCPI partners, and a monitor reads the metrics. Without a role, it may only sign in to OAuth clients.",
	},
	{member: "tenants", label: "Tenants", hint: "One in each line, or * for all.", kind: lines, half: true},
	{member: "groups", label: "Groups", hint: "For an operator: one realm.group in each line.", kind: lines, half: true},
}

func roleNames(roles []auth.Role) []string { return as[[]string](encode(roles)) }

var accounts = &area{
	path: "account", noun: "account", reader: auth.Admin, writer: auth.Admin, key: []string{"id"},
	list: &listing{
		path: "accounts", title: "Accounts", lead: "People and programs sign in with these, over AMQP, over HTTP and to OAuth clients.",
		columns: []string{"Account", "State", "Roles", "Tenants and groups", "E-mail"}, filters: []field{searchField("Name, role, tenant or e-mail address")},
		rows: func(r *request, page auth.Page) (found, error) {
			return source[account.Account]{r.Accounts.List, r.Accounts.Get, func(a account.Account) []cell {
				return []cell{
					linked(a.Name, href("account", "id", a.Name)), enabledBadge(a.Enabled),
					tags(roleNames(a.Roles)), tags(append(a.Tenants, a.Groups...)), plain(a.Email),
				}
			}}.sift(r, page)
		},
	},
	read: func(r *request) (*record, error) {
		a, err := r.Accounts.Get(r.ctx, r.who, r.at("id"))
		return &record{
			title: a.Name, version: a.Version(), doc: objectOf(a),
			save:   func(doc object) error { return r.Accounts.Update(r.ctx, r.who, a.Name, encode(doc), a.Version()) },
			remove: func() error { return r.Accounts.Delete(r.ctx, r.who, a.Name) },
		}, err
	},
	fields: accountFields, deletion: "Its sessions, tokens and open connections end.",
	forms: []form{{
		path: "new-account", label: "Add account", done: "The account is added.", subject: fresh, fields: accountFields,
		submit: func(r *request, _ *record, doc object) (outcome, error) {
			created, err := r.Accounts.Create(r.ctx, r.who, encode(doc))
			return outcome{next: href("account", "id", created.Name)}, err
		},
	}, {
		path: "set-password", label: "Set password", done: "The password is set.", fields: []field{passwordField},
		lead: "The account's sessions, tokens and open connections end. If it is your own, you sign in again.",
		submit: func(_ *request, rec *record, doc object) (outcome, error) {
			rec.doc["password"] = doc["password"]
			return outcome{}, rec.save(rec.doc)
		},
	}},
}
