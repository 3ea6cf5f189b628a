package registry_test

import (
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/credence/credence/test/internal/harness"
)

func merge(c client) {
	const path, put = "/credentials/{t}/d", "PUT /credentials/{t}/d"
	const details = `"comment":"c","not-before":"2020-01-01T00:00:00Z","not-after":"2120-01-01T00:00:00Z"`
	// Each rule gets a password "a" and a PSK "k" with two secrets, and the three secrets' id members.
	rule := func(name string, test func(c client, hash, first, second string)) {
		c.fresh(name, func(c client) {
			c.addDevice("d", nil, password("a", details), credential("psk", "k", object(keyMember), `{"key":"Ag==","enabled":false}`))
			id := func(authID, index string) string {
				return `"id":` + c.member(c.stored(authID), "secrets/"+index+"/id")
			}
			test(c, id("a", "0"), id("k", "0"), id("k", "1"))
		})
	}
	rule("what is left out is deleted", func(c client, _, first, _ string) {
		c.do(204, put, array(credential("psk", "k", object(first))))
		c.has(c.get(path), "0/secrets/1", "", "1", "")
		c.credentials(404, "hashed-password", "a")
		c.do(204, put, "[]")
		c.credentials(404, "psk", "k")
		c.addDevice("heir", nil, password("a"), psk("k"))
	})
	rule("a secret without an id is new", func(c client, hash, _, _ string) {
		c.do(204, put, array(password("a")))
		id := c.text(c.get(path), "0/secrets/0/id")
		harness.Check(c, uuid.Validate(id))
		c.equal("same id", strings.Contains(hash, id), false)
	})
	rule("only key material is inherited", func(c client, hash, first, second string) {
		c.do(204, put, array(credential("hashed-password", "a", object(hash)), credential("psk", "k", object(second), object(first, details))))
		c.has(c.stored("a"), "secrets/0/id", hash[len(`"id":`):], "secrets/0/comment", "", "secrets/0/not-before", "", "secrets/0/not-after", "")
		c.hasHash(c.credentials(200, "hashed-password", "a").Body)
		c.has(c.credentials(200, "psk", "k").Body, "secrets/0/key", `"Ag=="`, "secrets/1/key", `"`+sharedKey+`"`, "secrets/1/not-after", `"2120-01-01T00:00:00Z"`)
	})
	rule("new material replaces all of the old", func(c client, hash, _, _ string) {
		c.do(204, put, array(credential("hashed-password", "a", object(hash, `"hash-function":"sha-256","pwd-hash":"`+unsaltedSHA256+`"`))))
		c.has(c.get(path), "0/secrets/0/id", hash[len(`"id":`):])
		c.has(c.credentials(200, "hashed-password", "a").Body, "secrets/0/pwd-hash", `"`+unsaltedSHA256+`"`, "secrets/0/salt", "")
	})
	rule("pwd-plain overrides hash members", func(c client, hash, _, _ string) {
		c.do(204, put, array(password("a", hash, `"pwd-plain":"plain"`)))
		reply := c.credentials(200, "hashed-password", "a").Body
		c.has(reply, "secrets/0/hash-function", `"bcrypt"`, "secrets/0/salt", "", "secrets/0/pwd-plain", "")
		c.equal("hash", c.text(reply, "secrets/0/pwd-hash")[:7], "$2a$04$")
	})
	rule("bcrypt goes out without a salt", func(c client, _, _, _ string) {
		c.do(204, put, array(credential("hashed-password", "a", `{"hash-function":"bcrypt","salt":"AAAA","pwd-hash":"$2a$04$`+strings.Repeat(".", 53)+`"}`)))
		c.has(c.credentials(200, "hashed-password", "a").Body, "secrets/0/salt", "")
	})
	rule("an rpk key is inherited", func(c client, _, _, _ string) {
		source := c.newCA()
		c.do(204, put, array(credential("rpk", "r", object(source.member()))))
		c.do(204, put, array(credential("rpk", "r", `{"id":`+c.member(c.get(path), "0/secrets/0/id")+`}`)))
		c.has(c.credentials(200, "rpk", "r").Body, "secrets/0/key", source.publicKey(), "secrets/0/algorithm", `"EC"`)
	})
	rule("refused", func(c client, hash, first, _ string) {
		c.refuses(path, []refusal{
			{"repeated type and auth-id", 400, put, array(psk("k"), psk("k"))},
			{"repeated DN in two spellings", 400, put, array(credential("x509-cert", "CN=d", "{}"), credential("x509-cert", "cn=d", "{}"))},
			{"repeated secret id", 400, put, array(credential("psk", "k", object(first), object(first)))},
			{"unknown id", 400, put, array(credential("psk", "k", `{"id":"unknown"}`))},
			{"unknown id with material", 400, put, array(password("a", `"id":"unknown"`))},
			{"id of another credential", 400, put, array(credential("psk", "k", object(hash)))},
			{"neither id nor material", 400, put, array(credential("psk", "k", "{}"))},
			{"a salt alone", 400, put, array(credential("hashed-password", "a", object(hash, `"salt":"AAAA"`)))},
			{"Hono's flaw, an id alone under a new auth-id", 400, put, array(credential("hashed-password", "new", object(hash)))},
		})
	})
}

// readAndPutBack checks that what HTTP shows holds no secret, and loses nothing when it is PUT back.
// Hono refuses that for a PSK.
func readAndPutBack(c client) {
	const device = `"device-id":"d"`
	for _, test := range []struct{ name, over, kind, authID, members string }{
		{"password", "HTTP", "hashed-password", "a", `"ext":{"a":1},"secrets":[{"comment":"c","not-after":"2120-01-01T00:00:00Z",` + hashMembers + `}]`},
		{"plain password", "HTTP", "hashed-password", "a", `"secrets":[{"pwd-plain":"hono-secret"}]`},
		{"PSK", "HTTP", "psk", "a", `"secrets":[{` + keyMember + `},{"enabled":false,` + keyMember + `}]`},
		{"rpk", "HTTP", "rpk", "a", `"secrets":[{` + c.newCA().member() + `}]`},
		{"certificate", "HTTP", "x509-cert", "cn=d,T=Test", `"secrets":[{}]`},
		{"custom type", "HTTP", "custom", "a", `"secrets":[{"token":[1,{"a":null}]}]`},
		{"flat password", "AMQP", "hashed-password", "a", `"hash-function":"sha512","salt":"` + salt + `","pwd-hash":"` + saltedSHA512 + `"`},
		{"flat PSK with a custom member", "AMQP", "psk", "a", keyMember + `,"colour":"red"`},
		{"flat PSK with a member named id", "AMQP", "psk", "a", keyMember + `,"id":7`},
		{"flat PSK with a text named id", "AMQP", "psk", "a", keyMember + `,"id":"serial-7"`},
		{"secret with an id of its own", "AMQP", "psk", "a", `"secrets":[{"id":"mine",` + keyMember + `}]`},
		{"custom members at both levels", "AMQP", "hashed-password", "a", `"colour":"red","secrets":[{"shade":1,` + hashMembers + `}]`},
		{"auth-id outside the pattern", "AMQP", "hashed-password", "a@b c", hashMembers},
		{"type outside the pattern", "AMQP", "RawPublicKey", "a", `"key":"AQID"`},
		{"bcrypt above the cost limit", "AMQP", "hashed-password", "a", `"hash-function":"bcrypt","pwd-hash":"$2a$12$` + strings.Repeat(".", 53) + `"`},
		{"a hash under a custom type", "AMQP", "hashed_password", "a", `"colour":"red","pwd-hash":"` + saltedSHA256 + `","salt":"` + salt + `"`},
		{"flat certificate", "AMQP", "x509-cert", "cn=d, o=x", `"not-after":"2120-01-01T00:00:00+0100"`},
		{"two certificate secrets", "AMQP", "x509-cert", "CN=d", `"secrets":[{},{"comment":"c"}]`},
	} {
		c.fresh(test.name+" over "+test.over, func(c client) {
			if test.over == "HTTP" {
				c.addDevice("d", nil, query(test.kind, test.authID, test.members))
			} else {
				c.addDevice("d", nil)
				c.call("credentials/{t}", "add", query(test.kind, test.authID, test.members, device), nil).Want(c, 201)
			}
			links := harness.OpenLinks(c, c.conn, c.expand("credentials/{t}"))
			views := func() []string {
				flat := links.Call(c, "get", query(test.kind, test.authID)).Want(c, 200)
				return []string{c.get("/credentials/{t}/d"), c.credentials(200, test.kind, test.authID).Body, flat.Body}
			}
			before := views()
			c.do(204, "PUT /credentials/{t}/d", before[0])
			for i, after := range views() {
				harness.WantJSON(c, after, before[i])
			}
			for _, path := range []string{"/credentials/{t}/d", "/devices/{t}/d", "/devices/{t}", "/history?tenant={t}"} {
				c.showsNoSecret(c.get(path))
			}
		})
	}
	c.fresh("a hash imported under a mistaken type is refused or hidden", func(c client) {
		c.addDevice("d", nil)
		c.do(200, "POST /import/{t}", array(query("hashed_password", "a", device, hashMembers), query("x509-cert", "CN=a", device, hashMembers)))
		c.showsNoValue(c.get("/credentials/{t}/d"))
	})
	c.run("errors show no secret", func(c client) {
		c.addDevice("d", nil)
		for _, secret := range []string{
			`{"hash-function":"bcrypt","pwd-hash":"` + saltedSHA256 + `"}`, `{"hash-function":"sha-256","pwd-hash":"` + saltedSHA256 + `#"}`,
			`{"pwd-plain":["hono-secret"]}`, fmt.Sprintf(`{"pwd-plain":%q}`, strings.Repeat("hono-secret", 7)), `"hono-secret"`,
		} {
			c.showsNoValue(c.do(400, "PUT /credentials/{t}/d", array(credential("hashed-password", "a", secret))).Body)
			c.showsNoValue(c.do(200, "POST /import/{t}", array(query("hashed-password", "a", device, `"secrets":`+array(secret)))).Body)
		}
	})
}

func (c client) showsNoSecret(body string) {
	c.Helper()
	c.showsNoValue(body, "pwd-hash", "pwd-plain", "hash-function", `"salt"`)
}

func (c client) showsNoValue(body string, others ...string) {
	c.Helper()
	for _, hidden := range append(others, salt, saltedSHA256, saltedSHA512, sharedKey, "hono-secret", "$2a$04$", "$2a$12$") {
		if strings.Contains(body, hidden) {
			c.Errorf("%s shows %s", body, hidden)
		}
	}
}
