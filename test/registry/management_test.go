package registry_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/credence/credence/test/internal/harness"
)

// created checks a 201's headers against its body, and returns the id.
func (c client) created(collection string, response harness.Response) string {
	c.Helper()
	id := c.text(response.Body, "id")
	c.equal("Location", response.Header.Get("Location"), c.expand("/v1"+collection+"/"+id))
	c.equal("ETag", c.etag(response), c.etag(c.do(200, "GET "+collection+"/"+id, nil)))
	c.do(200, "GET "+collection+"/"+id+"/", nil)
	return id
}

func (c client) etag(response harness.Response) string {
	c.Helper()
	etag := response.Header.Get("ETag")
	if etag == "" {
		c.Error("no ETag")
	}
	return etag
}

// stored returns a credential of the device d as HTTP shows it.
func (c client) stored(authID string) string {
	c.Helper()
	for _, entry := range harness.Decode[[]json.RawMessage](c, c.get("/credentials/{t}/d")) {
		if c.text(string(entry), "auth-id") == authID {
			return string(entry)
		}
	}
	c.Fatalf("the device has no credential %s", authID)
	return ""
}

func credentialsManagement(c client) {
	const path, put = "/credentials/{t}/d", "PUT /credentials/{t}/d"
	ca := c.newCA()
	c.addDevice("d", nil)
	c.addDevice("other", nil, psk("taken"))
	c.run("a new device has none", func(c client) { harness.WantJSON(c, c.get(path), "[]") })
	c.run("add, and read back one", func(c client) {
		c.do(204, put, array(password("a")))
		c.has(c.get(path), "0/type", `"hashed-password"`, "0/auth-id", `"a"`, "0/device-id", "", "1", "")
	})
	c.run("update, which changes the ETag", func(c client) {
		before := c.etag(c.do(200, "GET "+path, nil))
		c.equal("same ETag", c.etag(c.do(204, put, array(password("a", `"comment":"new"`)))) == before, false)
		c.has(c.get(path), "0/secrets/0/comment", `"new"`)
	})
	c.run("additional properties", func(c client) {
		c.do(204, put, array(query("custom", "#any:id", `"ext":{"a":1}`, `"comment":"c"`, `"secrets":[{"token":{"x":[1]},"key":"shown"}]`)))
		c.has(c.get(path), "0/ext", `{"a":1}`, "0/comment", `"c"`, "0/secrets/0/token", `{"x":[1]}`, "0/secrets/0/key", `"shown"`)
	})
	c.run("rpk from a certificate", func(c client) {
		c.do(204, put, array(credential("rpk", "a", object(ca.member()))))
		c.has(c.get(path), "0/secrets/0/key", ca.publicKey())
	})
	c.run("read back many", func(c client) {
		c.do(204, put, array(password("a"), psk("b"), credential("x509-cert", "CN=c", "{}"), psk("a")))
		c.equal("count", len(harness.Decode[[]any](c, c.get(path))), 4)
		c.has(c.stored("CN=c"), "type", `"x509-cert"`)
	})
	bad := func(name string, credentials ...string) refusal {
		return refusal{name, 400, put, array(append([]string{psk("good")}, credentials...)...)}
	}
	hashed := func(secret string) string { return credential("hashed-password", "x", secret) }
	bcrypt := func(prefix string) string {
		return hashed(`{"hash-function":"bcrypt","pwd-hash":"` + prefix + strings.Repeat(".", 53) + `"}`)
	}
	c.run("bcrypt at the highest cost", func(c client) { c.do(204, put, array(bcrypt("$2a$04$"))) })
	c.refuses(path, []refusal{{"wrong content-type", 400, put, "[]"}}, "Content-Type", "text/plain")
	c.refuses(path, []refusal{{"stale version", 412, put, "[]"}}, "If-Match", "stale")
	c.refuses(path, []refusal{
		{"empty body", 400, put, ""},
		{"null body", 400, put, "null"},
		bad("null credential", "null"),
		bad("unknown member", query("psk", "x", `"unknown":1`, `"secrets":[{`+keyMember+`}]`)),
		bad("unknown member of a secret", password("x", `"unknown":1`)),
		bad("type missing", `{"auth-id":"x","secrets":[{}]}`),
		bad("type illegal", credential("#illegal", "x", "{}")),
		bad("auth-id missing", `{"type":"psk","secrets":[{`+keyMember+`}]}`),
		bad("auth-id illegal", password("#illegal")),
		bad("no secrets", credential("custom", "x")),
		bad("bcrypt cost too high", bcrypt("$2a$05$")),
		bad("bcrypt malformed", bcrypt("$2a$04$.")),
		bad("hash without a function", hashed(`{"pwd-hash":"`+saltedSHA256+`"}`)),
		bad("function without a hash", hashed(`{"hash-function":"sha-256"}`)),
		bad("hash not Base64", hashed(`{"hash-function":"sha-256","pwd-hash":"#"}`)),
		bad("salt not Base64", hashed(`{"hash-function":"sha-256","salt":"#","pwd-hash":"`+saltedSHA256+`"}`)),
		bad("key not Base64", credential("psk", "x", `{"key":"#"}`)),
		bad("key empty", credential("psk", "x", `{"key":""}`)),
		bad("bad rpk key", credential("rpk", "x", object(keyMember, `"algorithm":"EC"`))),
		bad("rpk key of another algorithm", credential("rpk", "x", object(`"key":`+ca.publicKey(), `"algorithm":"RSA"`))),
		bad("bad rpk certificate", credential("rpk", "x", `{"cert":"AAAA"}`)),
		bad("bad x509 certificate", `{"type":"x509-cert","cert":"AAAA"}`),
		bad("two x509 secrets", credential("x509-cert", "CN=x", "{}", "{}")),
		bad("secret id with nothing stored", hashed(`{"id":"unknown"}`)),
		bad("date without a time", password("x", `"not-after":"2030-01-01"`)),
		bad("date after the year 9999", password("x", `"not-before":"9999-12-31T23:00:00-05:00"`)),
		bad("window reversed", password("x", `"not-before":`+fromNow(time.Hour), `"not-after":`+fromNow(0))),
		{"another device's auth-id", 409, put, array(psk("good"), psk("taken"))},
		{"GET unknown tenant", 404, "GET /credentials/nobody/d", nil},
		{"PUT unknown tenant", 404, "PUT /credentials/nobody/d", "[]"},
		{"GET unknown device", 404, "GET /credentials/{t}/nobody", nil},
		{"PUT unknown device", 404, "PUT /credentials/{t}/nobody", "[]"},
		{"body too big", 413, put, array(query("custom", "x", padding(), `"secrets":[{}]`))},
	})
	c.credentials(404, "psk", "good")
}

func deviceManagement(c client) {
	const path = "/devices/{t}/d"
	c.run("create with an id and a body", func(c client) {
		const members = `"enabled":false,"defaults":{"a":1},"via":["g"],"viaGroups":["h"],"authorities":["auto-provisioning-enabled"],"ext":{"n":9007199254740993}`
		c.equal("id", c.created("/devices/{t}", c.do(201, "POST "+path, object(members), "Content-Type", "application/json; charset=utf-8")), "d")
		device := c.get(path)
		harness.WantJSON(c, device, object(members, `"status":`+c.member(device, "status")))
		c.equal("a large number", c.member(device, "ext/n"), "9007199254740993")
	})
	for name, body := range map[string]any{"a body": `{"ext":{}}`, "an empty body": "", "no body or content-type": nil} {
		c.run("create without an id, with "+name, func(c client) {
			harness.Check(c, uuid.Validate(c.created("/devices/{t}", c.do(201, "POST /devices/{t}", body))))
		})
	}
	c.run("create with each legal character", func(c client) {
		c.equal("id", c.created("/devices/{t}", c.do(201, "POST /devices/{t}/aZ0-_.:=", nil)), "aZ0-_.:=")
	})
	c.refuses(path, []refusal{
		{"create without content-type", 400, "POST /devices/{t}/x", "{}"},
		{"update without content-type", 400, "PUT " + path, "{}"},
	}, "Content-Type", "")
	c.refuses(path, []refusal{
		{"create with an unknown member", 400, "POST /devices/{t}/x", `{"unknown":1}`},
		{"update with an unknown member", 400, "PUT " + path, `{"unknown":1}`},
		{"update without a body", 400, "PUT " + path, ""},
		{"update with null", 400, "PUT " + path, "null"},
		{"member of the wrong type", 400, "PUT " + path, `{"enabled":"yes"}`},
		{"ext that is no object", 400, "PUT " + path, `{"ext":[1]}`},
		{"memberOf with via", 400, "PUT " + path, `{"memberOf":["a"],"via":["b"]}`},
		{"memberOf with viaGroups", 400, "PUT " + path, `{"memberOf":["a"],"viaGroups":["b"]}`},
		{"illegal tenant id", 400, "POST /devices/%23illegal/x", nil},
		{"illegal device id", 400, "POST /devices/{t}/%23illegal", nil},
		{"read an illegal device id", 400, "GET /devices/{t}/%23illegal", nil},
		{"create in an unknown tenant", 404, "POST /devices/nobody/d", nil},
		{"read in an unknown tenant", 404, "GET /devices/nobody/d", nil},
		{"update in an unknown tenant", 404, "PUT /devices/nobody/d", "{}"},
		{"update an unknown device", 404, "PUT /devices/{t}/x", "{}"},
		{"delete an unknown device", 404, "DELETE /devices/{t}/x", nil},
		{"duplicate", 409, "POST " + path, nil},
		{"create with too big a body", 413, "POST /devices/{t}/x", object(padding())},
		{"update with too big a body", 413, "PUT " + path, object(padding())},
		{"read an unknown device", 404, "GET /devices/{t}/x", nil},
	})
	c.run("update replaces all but the status and the credentials", func(c client) {
		c.do(204, "PUT /credentials/{t}/d", array(psk("a")))
		created := c.member(c.get(path), "status/created")
		c.do(204, "PUT "+path, `{"ext":{"b":2},"status":{"created":"2001-01-01T00:00:00Z","auto-provisioned":true}}`)
		device := c.get(path)
		c.has(device, "ext", `{"b":2}`, "via", "", "defaults", "", "status/created", created)
		c.equal("auto-provisioned", c.member(device, "status/auto-provisioned") == "true", false)
		for _, member := range []string{"status/created", "status/updated"} {
			_, err := time.Parse(time.RFC3339, c.text(device, member))
			harness.Check(c, err)
		}
		c.assert(200, "d", "")
		c.credentials(200, "psk", "a")
	})
	c.run("delete, and read after delete", func(c client) {
		c.do(204, "DELETE "+path, nil)
		c.do(404, "GET "+path, nil)
		c.do(404, "GET /credentials/{t}/d", nil)
		c.addDevice("d", nil)
		harness.WantJSON(c, c.get("/credentials/{t}/d"), "[]")
		c.addDevice("heir", nil, psk("a"))
	})
	c.run("delete all", func(c client) {
		c.do(204, "DELETE /devices/{t}", nil)
		c.do(404, "GET "+path, nil)
		c.finds("/devices/{t}?")
		c.do(204, "DELETE /devices/{t}", nil)
	})
	c.fresh("delete after the tenant is gone", func(c client) {
		c.addDevice("d", nil)
		c.do(204, "DELETE /tenants/{t}", nil)
		c.do(204, "DELETE "+path, nil)
		c.do(204, "DELETE /devices/{t}", nil)
	})
}

func tenantManagement(c client) {
	ca, grouped, free := c.newCA(), c.newCA(), c.newCA()
	c.run("create with an empty body", func(c client) {
		c = c.unknownTenant()
		c.equal("id", c.created("/tenants", c.do(201, "POST /tenants/{t}", "")), c.tenant)
		c.has(c.get("/tenants/{t}"), "enabled", "true")
	})
	c.run("create with a generated id", func(c client) {
		harness.Check(c, uuid.Validate(c.created("/tenants", c.do(201, "POST /tenants", nil))))
	})
	c.run("create with every member", func(c client) {
		body := object(tenantMembers, `"enabled":false,"alias":"alias-{t}","trust-anchor-group":"g","registration-limits":{"max-devices":1,"max-credentials-per-device":2}`)
		c = c.newTenant(body)
		harness.WantJSON(c, c.get("/tenants/{t}"), c.expand(body))
	})
	c.run("create with CAs without ids", func(c client) {
		twice := c.newCA()
		c = c.newTenant(object(trusting(twice.entry(), twice.keyEntry(0, time.Hour))))
		tenant := c.get("/tenants/{t}")
		c.equal("same CA ids", c.text(tenant, "trusted-ca/0/id") == c.text(tenant, "trusted-ca/1/id"), false)
		c.has(c.tenantBy(200, "subject-dn", twice.dn()).Body, "tenant-id", `"{t}"`)
		c.do(204, "PUT /tenants/{t}", tenant)
		harness.WantJSON(c, c.get("/tenants/{t}"), tenant)
	})
	c.run("create with a CA shared within a group", func(c client) {
		c.newTenant(object(`"trust-anchor-group":"g"`, trusting(grouped.entry())))
		c = c.newTenant(object(`"trust-anchor-group":"g"`, trusting(grouped.entry())))
		c.do(409, "PUT /tenants/{t}", object(trusting(grouped.entry())))
	})
	c.run("update, with an empty CA list", func(c client) {
		c = c.newTenant(object(`"ext":{"a":1}`, trusting(free.entry())))
		c.do(204, "PUT /tenants/{t}", object(`"enabled":false`, trusting()))
		c.has(c.get("/tenants/{t}"), "enabled", "false", "ext", "", "trusted-ca/0", "")
	})
	c.run("delete, and reads after delete", func(c client) {
		body := object(`"alias":"alias-{t}"`, trusting(free.entry()))
		c = c.newTenant(body)
		c.do(204, "DELETE /tenants/{t}", nil)
		c.do(404, "GET /tenants/{t}", nil)
		c.tenantBy(404, "tenant-id", "{t}")
		c.tenantBy(404, "tenant-id", "alias-{t}")
		c.tenantBy(404, "subject-dn", free.dn())
		c.newTenant(c.expand(body)).do(204, "DELETE /tenants/{t}", nil)
	})

	rival := c.newTenant(object(`"alias":"alias-{t}"`, trusting(ca.entry())))
	refusals := []refusal{
		{"duplicate id", 409, "POST /tenants/{t}", nil},
		{"id that is another's alias", 409, "POST /tenants/alias-" + rival.tenant, nil},
		{"illegal id", 400, "POST /tenants/%23illegal", nil},
		{"read an illegal id", 400, "GET /tenants/%23illegal", nil},
		{"update an unknown tenant", 404, "PUT /tenants/{t}-new", "{}"},
		{"delete an unknown tenant", 404, "DELETE /tenants/{t}-new", nil},
	}
	both := func(name string, status int, members ...string) {
		refusals = append(refusals, refusal{"create with " + name, status, "POST /tenants/{t}-new", object(members...)},
			refusal{"update with " + name, status, "PUT /tenants/{t}", object(members...)})
	}
	both("a duplicate alias", 409, rival.expand(`"alias":"alias-{t}"`))
	both("another's id as alias", 409, rival.expand(`"alias":"{t}"`))
	both("a duplicate CA DN", 409, trusting(ca.entry()))
	both("a duplicate CA DN in another spelling", 409, trusting(strings.Replace(ca.keyEntry(0, time.Hour), ",OU=", ", ou=", 1)))
	both("the CA of a tenant in no group", 409, `"trust-anchor-group":"g"`, trusting(ca.entry()))
	both("the CA of another group", 409, `"trust-anchor-group":"h"`, trusting(grouped.entry()))
	both("an illegal alias", 400, `"alias":"No_Label"`)
	both("a bad CA certificate", 400, trusting(`{"cert":"AAAA"}`))
	both("a bad CA key", 400, trusting(strings.Replace(free.keyEntry(0, time.Hour), free.publicKey(), `"AAAA"`, 1)))
	both("a bad CA DN", 400, trusting(strings.Replace(free.keyEntry(0, time.Hour), free.dn(), "no name", 1)))
	both("a CA without validity", 400, trusting(fmt.Sprintf(`{"subject-dn":"CN=x","algorithm":"EC","public-key":%s}`, free.publicKey())))
	both("a CA template without placeholder", 400, trusting(free.entry(`"auth-id-template":"fixed"`)))
	both("a repeated CA id", 400, trusting(free.entry(`"id":"a"`), c.newCA().entry(`"id":"a"`)))
	both("an empty adapter list", 400, `"adapters":[]`)
	both("a repeated adapter", 400, `"adapters":[{"type":"hono-http"},{"type":"hono-http"}]`)
	both("an adapter without type", 400, `"adapters":[{"enabled":true}]`)
	both("an unknown member", 400, `"unknown":1`)
	both("an unknown sampling mode", 400, `"tracing":{"sampling-mode":"some"}`)
	both("too big a body", 413, padding())
	c.refuses("/tenants/{t}", []refusal{
		{"create with a wrong content-type", 400, "POST /tenants/{t}-new", "{}"},
		{"update with a wrong content-type", 400, "PUT /tenants/{t}", "{}"},
	}, "Content-Type", "text/plain")
	c.refuses("/tenants/{t}", append(refusals, refusal{"read an unknown tenant", 404, "GET /tenants/{t}-new", nil}))
}

func versions(c client) {
	for kind, resource := range map[string]struct{ path, body string }{
		"tenant":      {"/tenants/{t}", `{"ext":{"n":%d}}`},
		"device":      {"/devices/{t}/d", `{"ext":{"n":%d}}`},
		"credentials": {"/credentials/{t}/d", array(credential("custom", "a", `{"n":%d}`))},
	} {
		c.fresh(kind, func(c client) {
			c.addDevice("d", nil)
			put := "PUT " + resource.path
			current := func() string { return strings.Trim(c.etag(c.do(200, "GET "+resource.path, nil)), `"`) }
			for i, form := range []string{`%s`, `"%s"`, `"other", "%s"`} {
				header := fmt.Sprintf(form, current())
				next := c.etag(c.do(204, put, fmt.Sprintf(resource.body, i), "If-Match", header))
				c.equal("ETag", strings.Trim(next, `"`), current())
				c.refuses(resource.path, []refusal{{"stale " + form, 412, put, fmt.Sprintf(resource.body, -1)}}, "If-Match", header)
			}
			c.do(204, put, fmt.Sprintf(resource.body, 9), "If-Match", "*")
			stale := current()
			c.equal("statuses of racing updates", together(8, func(i int) int {
				return c.try(put, fmt.Sprintf(resource.body, i), "If-Match", stale).Status
			}), map[int]int{204: 1, 412: 7})
			if kind != "credentials" {
				last := current()
				c.do(412, "DELETE "+resource.path, nil, "If-Match", stale)
				c.do(204, "DELETE "+resource.path, nil, "If-Match", last)
				c.do(201, "POST "+resource.path, nil)
				c.do(412, "DELETE "+resource.path, nil, "If-Match", last)
			}
		})
	}
	c.run("a device, its credentials and its tenant have their own", func(c client) {
		c.addDevice("d", nil)
		tag := func(path string) string { return c.etag(c.do(200, "GET "+path, nil)) }
		tenant, device := tag("/tenants/{t}"), tag("/devices/{t}/d")
		credentials := c.etag(c.do(204, "PUT /credentials/{t}/d", array(psk("a"))))
		c.do(204, "PUT /devices/{t}/d", `{"enabled":false}`, "If-Match", device)
		c.equal("credentials' ETag", tag("/credentials/{t}/d"), credentials)
		c.call("credentials/{t}", "remove", `{"device-id":"d","type":"psk","auth-id":"a"}`, nil).Want(c, 204)
		c.do(412, "PUT /credentials/{t}/d", "[]", "If-Match", credentials)
		c.do(204, "DELETE /devices/{t}", nil)
		c.equal("tenant's ETag", tag("/tenants/{t}"), tenant)
	})
}

func registrationLimits(c client) {
	c = c.newTenant(`{"registration-limits":{"max-devices":2,"max-credentials-per-device":2}}`)
	c.addDevice("d", nil, psk("a"), psk("b"))
	c.addDevice("gateway", provisioningGateway)
	c.refuses("/credentials/{t}/d", []refusal{
		{"a third credential", 403, "PUT /credentials/{t}/d", array(psk("a"), psk("b"), psk("c"))},
		{"a third device", 403, "POST /devices/{t}/third", nil},
		{"a third device without an id", 403, "POST /devices/{t}", nil},
	})
	c.run("on the other ways in", func(c client) {
		c.call("credentials/{t}", "add", query("psk", "c", `"device-id":"d"`, keyMember), nil).Want(c, 403)
		c.assert(403, "third", "gateway")
		c.try("POST /import/{t}", array(query("psk", "c", `"device-id":"d"`, keyMember), query("psk", "e", `"device-id":"third"`, keyMember))).Want(c, 200)
		c.credentials(404, "psk", "c")
		c.credentials(404, "psk", "e")
		c.finds("/devices/{t}?", "d", "gateway")
	})
	c.run("room is made by deleting or by lifting the limit", func(c client) {
		c.do(204, "PUT /devices/{t}/d", "{}")
		c.do(204, "DELETE /devices/{t}/d", nil)
		c.addDevice("third", nil)
		c.do(204, "DELETE /devices/{t}", nil)
		c.addDevice("d", nil)
		c.addDevice("e", nil)
		c.do(204, "PUT /tenants/{t}", `{"registration-limits":{"max-devices":-1,"max-credentials-per-device":-1}}`)
		c.addDevice("f", nil, psk("a"), psk("b"), psk("c"))
	})
	c.run("zero allows none", func(c client) {
		c.newTenant(`{"registration-limits":{"max-devices":0}}`).do(403, "POST /devices/{t}/d", nil)
	})
}
