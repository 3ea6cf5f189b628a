package registry_test

import (
	"encoding/json"
	"strings"

	"github.com/credence/credence/test/internal/harness"
)

// login is what a device shows to testdata/adapter.py.
type login struct {
	User     string `json:"user,omitempty"`
	Password string `json:"password,omitempty"`
	Key      string `json:"key,omitempty"`

	Certificate []byte `json:"certificate,omitempty"`
	Issuer      string `json:"issuer,omitempty"`
	Subject     string `json:"subject,omitempty"`

	OnBehalfOf string `json:"on_behalf_of,omitempty"`
}

func adapterOnProton(c client) {
	ca := c.newRSACA()
	c.do(204, "PUT /tenants/{t}", object(tenantMembers, trusting(ca.entry(provisioningOn, idTemplate))))
	known := c.sign(ca, nil, nameOf("known"))
	c.addDevice("d", nil, password("sha-256"), psk("psk"), object(`"type":"x509-cert"`, known.member()),
		credential("hashed-password", "unsalted", `{"hash-function":"sha-256","pwd-hash":"`+unsaltedSHA256+`"}`),
		credential("hashed-password", "sha-512", `{"hash-function":"sha-512","salt":"`+salt+`","pwd-hash":"`+saltedSHA512+`"}`),
		credential("hashed-password", "bcrypt", `{"pwd-plain":"hono-secret"}`, `{"pwd-plain":" pässword "}`))
	c.call("credentials/{t}", "add", query("hashed-password", "flat", `"device-id":"d","hash-function":"sha512","salt":"`+salt+`","pwd-hash":"`+saltedSHA512+`"`), nil).Want(c, 201)
	c.addDevice("edge", `{"via":["d"]}`)
	c.addDevice("off", `{"enabled":false}`, password("off"))
	closed := c.newTenant(`{"enabled":false}`)
	closed.addDevice("d", nil, password("sha-256"))

	var logins []login
	var want []string
	try := func(outcome string, l login) {
		l.User = c.expand(l.User)
		logins, want = append(logins, l), append(want, outcome)
	}
	for _, authID := range []string{"sha-256", "unsalted", "sha-512", "bcrypt", "flat"} {
		try("admitted d", login{User: authID + "@{t}", Password: "hono-secret"})
		try("wrong secret", login{User: authID + "@{t}", Password: "hono-secreT"})
	}
	try("admitted d", login{User: "bcrypt@{t}", Password: " pässword "})
	try("admitted d", login{User: "psk@{t}", Key: "the shared key"})
	try("wrong secret", login{User: "psk@{t}", Key: "another key"})
	show := func(leaf *certificate) login {
		return login{Certificate: leaf.Raw, Issuer: leaf.Issuer.String(), Subject: leaf.dn()}
	}
	try("admitted d", show(known))
	try("admitted device-new", show(c.sign(ca, nil, nameOf("new"))))
	try("wrong secret", show(c.sign(c.sign(nil, nil, ca.Subject), nil, known.Subject)))
	try("tenant 404", show(c.sign(c.newCA(), nil, known.Subject)))
	try("admitted edge", login{User: "sha-256@{t}", Password: "hono-secret", OnBehalfOf: "edge"})
	try("registration 403", login{User: "sha-256@{t}", Password: "hono-secret", OnBehalfOf: "device-new"})
	try("registration 404", login{User: "off@{t}", Password: "hono-secret"})
	try("credentials 404", login{User: "unknown@{t}", Password: "hono-secret"})
	try("tenant disabled", login{User: "sha-256@" + closed.tenant, Password: "hono-secret"})

	input, err := json.Marshal(logins)
	harness.Check(c, err)
	account := c.server.NewAccount(c, "adapter", "*")
	result := harness.Proton(c, "testdata/adapter.py", string(input), c.server.AMQPURL, account.Name, account.Password).Want(c, 0)
	c.equal("outcomes", strings.Split(strings.TrimSpace(result.Stdout), "\n"), want)
}
