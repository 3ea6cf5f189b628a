package cli

import (
	"errors"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

var tenants = &kind{
	noun: "tenant", short: "Manage tenants", searchable: true, readOnly: []string{"id"},
	fields: []field{enabledField, extField, {"alias", "alias", textField, "a second `name` by which adapters find it"}},
	listing: listingOf(func(tenant struct {
		ID        string           `json:"id"`
		Enabled   *bool            `json:"enabled"`
		Alias     string           `json:"alias"`
		TrustedCA []jsontext.Value `json:"trusted-ca"`
	}) [][]string {
		return [][]string{{tenant.ID, enabledText(tenant.Enabled), tenant.Alias, strconv.Itoa(len(tenant.TrustedCA))}}
	}, "ID", "ENABLED", "ALIAS", "TRUSTED CAS"),
	exampleID: "acme", exampleCreate: "--ext region=north", exampleUpdate: "--enabled=false",
	deleteShort: "Delete one tenant, with all its devices and credentials",
}

var devices = &kind{
	noun: "device", short: "Manage a tenant's devices", inTenant: true, searchable: true, readOnly: []string{"id", "status"},
	fields: []field{
		enabledField, extField,
		{"via", "via", listField, "the `gateways` that may act for it"},
		{"via-groups", "viaGroups", listField, "the gateway `groups` that may act for it"},
		{"member-of", "memberOf", listField, "the gateway `groups` to which it belongs"},
	},
	listing: listingOf(func(device struct {
		ID      string   `json:"id"`
		Enabled *bool    `json:"enabled"`
		Via     []string `json:"via"`
		Status  struct {
			Created string `json:"created"`
		} `json:"status"`
	}) [][]string {
		return [][]string{{device.ID, enabledText(device.Enabled), strings.Join(device.Via, ","), device.Status.Created}}
	}, "ID", "ENABLED", "VIA", "CREATED"),
	exampleID: "4711", exampleCreate: "--tenant acme --via gateway-1", exampleUpdate: "--enabled=false",
	deleteShort: "Delete one device, with its credentials",
}

var accounts = &kind{
	noun: "account", short: "Manage the accounts of people and programs", nameMember: "name",
	fields: []field{
		enabledField,
		{"password", "password", secretField, "its `password`"},
		{"email", "email", textField, "its e-mail `address`"},
		{"roles", "roles", listField, "its `roles`, of admin, provisioner, adapter, operator, backend and monitor"},
		{"tenants", "tenants", listField, "the `tenants` that it may reach, or * for all"},
		{"groups", "groups", listField, "its `groups`, each as realm.group"},
	},
	listing: listingOf(func(account struct {
		Name    string   `json:"name"`
		Enabled *bool    `json:"enabled"`
		Email   string   `json:"email"`
		Roles   []string `json:"roles"`
		Tenants []string `json:"tenants"`
		Groups  []string `json:"groups"`
	}) [][]string {
		return [][]string{{
			account.Name, enabledText(account.Enabled), strings.Join(account.Roles, ","),
			strings.Join(account.Tenants, ","), strings.Join(account.Groups, ","), account.Email,
		}}
	}, "NAME", "ENABLED", "ROLES", "TENANTS", "GROUPS", "EMAIL"),
	complete:  func(in *invocation, account document) error { return in.needPassword(account, "password") },
	exampleID: "mqtt-adapter", exampleCreate: "--roles adapter --tenants '*' --password -", exampleUpdate: "--tenants acme",
	deleteShort: "Delete one account",
}

// needPassword prompts for the member if it is missing and there is a terminal.
func (in *invocation) needPassword(d document, member string) error {
	if d[member] != nil {
		return nil
	}
	if !isTerminal(in.InOrStdin()) {
		return errors.New("give the new password with --password, or on standard input with --password -")
	}
	password, err := in.readNewSecret("password")
	if err != nil {
		return err
	}
	return d.setText(member, password)
}
