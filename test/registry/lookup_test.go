package registry_test

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/credence/credence/test/internal/harness"
)

// credentialsAPI leaves the cases with a client certificate to certificateProvisioning.
func credentialsAPI(c client) {
	secrets := `"secrets":[{` + hashMembers + `}]`
	expired, early := `"not-after":`+fromNow(-time.Hour), `"not-before":`+fromNow(time.Hour)
	c.addDevice("d", nil, password("one"), password("two"),
		query("hashed-password", "context", secrets, `"ext":{"client-id":"c1","port":1,"nested":{"a":1,"b":[true]}}`),
		query("hashed-password", "disabled", secrets, `"enabled":false`),
		password("expired", expired), password("early", early), password("secret-off", `"enabled":false`))
	for _, test := range []struct {
		name    string
		status  int
		authID  string
		context []string
	}{
		{"one of two auth-ids", 200, "two", nil},
		{"context matches ext", 200, "context", []string{`"client-id":"c1"`, `"port":1`}},
		{"context matches in another spelling", 200, "context", []string{`"client-id":"\u00631"`, `"nested":{"b":[ true ], "a":1}`}},
		{"context key absent from ext", 200, "context", []string{`"other":"x"`}},
		{"context without any ext", 200, "one", []string{`"client-id":"x"`}},
		{"ext without context", 200, "context", nil},
		{"null in the context", 200, "context", []string{`"client-id":null`}},
		{"context differs", 404, "context", []string{`"client-id":"c2"`}},
		{"context differs in one of two", 404, "context", []string{`"client-id":"c1"`, `"port":2`}},
		{"context differs in type", 404, "context", []string{`"port":"1"`}},
		{"unknown auth-id", 404, "three", nil},
		{"auth-id in another case", 404, "ONE", nil},
		{"auth-id outside the pattern", 404, "#illegal", nil},
		{"credential disabled", 404, "disabled", nil},
		{"secret disabled", 404, "secret-off", nil},
		{"secret expired", 404, "expired", nil},
		{"secret not yet valid", 404, "early", nil},
	} {
		c.run(test.name, func(c client) {
			if reply := c.credentials(test.status, "hashed-password", test.authID, test.context...); test.status == 200 {
				c.has(reply.Body, "device-id", `"d"`, "type", `"hashed-password"`, "auth-id", strconv.Quote(test.authID), "enabled", "true")
				c.hasHash(reply.Body)
			}
		})
	}
	c.run("another type or tenant", func(c client) {
		c.credentials(404, "psk", "one")
		c.newTenant(nil).credentials(404, "hashed-password", "one")
		c.unknownTenant().credentials(404, "hashed-password", "one")
	})
	c.fresh("what adapters do not filter", func(c client) {
		c.addDevice("d", nil, credential("x509-cert", "CN=d", object(expired)), query("psk", "off", `"enabled":false`, `"secrets":[{`+keyMember+`}]`),
			credential("psk", "mixed", object(`"key":"AA=="`, expired), `{"key":"Aw=="}`, object(`"key":"Ag=="`, early), `{"key":"AQ=="}`))
		c.credentials(404, "x509-cert", "CN=d")
		c.credentials(404, "psk", "off")
		c.has(c.credentials(200, "psk", "mixed").Body, "secrets/0/key", `"Aw=="`, "secrets/1/key", `"AQ=="`, "secrets/2", "")
	})
	c.run("the other APIs report a disabled tenant or device", func(c client) {
		c = c.newTenant(`{"enabled":false}`)
		c.addDevice("d", `{"enabled":false}`, psk("a"))
		c.credentials(200, "psk", "a")
	})
	for name, request := range map[string]string{"tenant deleted": "DELETE /tenants/{t}", "device deleted": "DELETE /devices/{t}/d"} {
		c.fresh(name, func(c client) {
			c.addDevice("d", nil, psk("a"))
			c.credentials(200, "psk", "a")
			c.do(204, request, nil)
			c.credentials(404, "psk", "a")
		})
	}
}

func (c client) hasHash(reply string) {
	c.Helper()
	c.has(reply, "secrets/0/hash-function", `"sha-256"`, "secrets/0/salt", `"`+salt+`"`, "secrets/0/pwd-hash", `"`+saltedSHA256+`"`)
}

// registrationAPI leaves the case of an illegal device id to gatewayProvisioning.
func registrationAPI(c client) {
	const passedOn = `"defaults":{"ttl":5},"downstream-message-mapper":"down","upstream-message-mapper":"up",` +
		`"command-endpoint":{"uri":"https://device.example/{{deviceId}}","headers":{"a":"b"},"payload-properties":{"c":1}}`
	for id, body := range map[string]string{
		"plain": `{}`, "off": `{"enabled":false,"via":["gateway"]}`, "full": object(passedOn, `"ext":{"private":1}`),
		"gateway": `{}`, "gateway-off": `{"enabled":false}`, "stranger": `{"memberOf":["elsewhere"]}`,
		"member": `{"memberOf":["north","south"]}`, "member-2": `{"memberOf":["south"]}`,
		"direct": `{"via":["gateway","gateway-off","missing"]}`, "grouped": `{"via":["gateway","member"],"viaGroups":["north","south","empty"]}`,
	} {
		c.addDevice(id, body)
	}
	for _, test := range []struct {
		name            string
		status          int
		device, gateway string
	}{
		{"plain device", 200, "plain", ""},
		{"through a gateway", 200, "direct", "gateway"},
		{"through a gateway group", 200, "grouped", "member-2"},
		{"unknown device", 404, "missing", ""},
		{"disabled device", 404, "off", ""},
		{"disabled device through a gateway", 404, "off", "gateway"},
		{"unknown device comes before unknown gateway", 404, "missing", "missing-too"},
		{"unknown gateway", 403, "direct", "missing"},
		{"disabled gateway", 403, "direct", "gateway-off"},
		{"unlisted gateway", 403, "plain", "gateway"},
		{"gateway of another group", 403, "grouped", "stranger"},
	} {
		c.run(test.name, func(c client) {
			if reply := c.assert(test.status, test.device, test.gateway); test.status == 200 {
				c.has(reply.Body, "device-id", strconv.Quote(test.device))
			}
		})
	}
	c.run("reply members", func(c client) {
		harness.WantJSON(c, c.assert(200, "plain", "").Body, `{"device-id":"plain"}`)
		harness.WantJSON(c, c.assert(200, "full", "").Body, object(`"device-id":"full"`, passedOn))
	})
	c.run("via follows the groups' members", func(c client) {
		wantVia := func(want ...string) {
			c.Helper()
			via := harness.Decode[struct{ Via []string }](c, c.assert(200, "grouped", "").Body).Via
			c.equal("via", slices.Sorted(slices.Values(via)), want)
		}
		wantVia("gateway", "member", "member-2")
		c.do(204, "PUT /devices/{t}/member-2", `{}`)
		c.do(204, "PUT /devices/{t}/stranger", `{"memberOf":["empty"]}`)
		wantVia("gateway", "member", "stranger")
		c.assert(403, "grouped", "member-2")
		c.assert(200, "grouped", "stranger")
		c.do(204, "DELETE /devices/{t}/stranger", nil)
		wantVia("gateway", "member")
	})
	c.run("tenant deleted", func(c client) {
		c.do(204, "DELETE /tenants/{t}", nil)
		c.assert(404, "plain", "")
		c.assert(404, "direct", "gateway")
	})
}

const tenantMembers = `"ext":{"a":[1]},"defaults":{"ttl":30},"minimum-message-size":4096,` +
	`"adapters":[{"type":"hono-mqtt","enabled":true,"device-authentication-required":false,"ext":{"b":1}}],` +
	`"tracing":{"sampling-mode":"all","sampling-mode-per-auth-id":{"a":"none"}},` +
	`"resource-limits":{"max-connections":1,"max-ttl":2,"max-ttl-telemetry-qos0":3,"max-ttl-telemetry-qos1":4,"max-ttl-command-response":5,"ext":{"c":1},` +
	`"data-volume":{"effective-since":"2020-01-01T00:00:00Z","max-bytes":6,"period":{"mode":"days","no-of-days":7}},` +
	`"connection-duration":{"effective-since":"2020-01-01T00:00:00Z","max-minutes":8,"period":{"mode":"monthly"}}}`

// tenantAPI leaves the cases of a client that lacks the right to rights.
func tenantAPI(c client) {
	ca := c.newCA()
	c.do(204, "PUT /tenants/{t}", object(`"alias":"alias-{t}"`, trusting(ca.entry(`"id":"first"`, `"auth-id-template":"{{subject-cn}}"`,
		`"auto-provisioning-enabled":true`, `"auto-provision-as-gateway":true`, `"auto-provisioning-device-id-template":"{{subject-cn}}"`,
		`"ocsp-revocation-enabled":true`, `"ocsp-responder-uri":"https://ocsp.example"`))))
	for name, criteria := range map[string]string{
		"by id": `{"tenant-id":"{t}"}`, "by alias": `{"tenant-id":"alias-{t}"}`, "by CA": `{"subject-dn":"` + ca.dn() + `"}`,
		"the id wins": `{"subject-dn":"CN=nobody","tenant-id":"{t}"}`,
	} {
		c.run(name, func(c client) {
			reply := c.call("tenant", "get", criteria, nil).Want(c, 200).Body
			c.has(reply, "tenant-id", `"{t}"`, "enabled", "true", "alias", "", "adapters", "")
			c.has(c.member(reply, "trusted-ca/0"), "id", `"first"`, "subject-dn", `"`+ca.dn()+`"`, "public-key", ca.publicKey(), "algorithm", `"EC"`,
				"auth-id-template", `"{{subject-cn}}"`, "auto-provisioning-enabled", "true", "ocsp-revocation-enabled", "true", "ocsp-responder-uri", `"https://ocsp.example"`,
				"not-before", "", "not-after", "", "auto-provision-as-gateway", "", "auto-provisioning-device-id-template", "")
		})
	}
	c.run("the property tenant_id overrides the body", func(c client) {
		c.has(c.call("tenant", "get", `{"tenant-id":"nobody"}`, map[string]any{"tenant_id": c.tenant}).Want(c, 200).Body, "tenant-id", `"{t}"`)
	})
	c.run("unknown tenant", func(c client) {
		c.tenantBy(404, "tenant-id", "nobody")
		c.tenantBy(404, "subject-dn", "CN=nobody")
	})
	c.run("reply members of a disabled tenant", func(c client) {
		c = c.newTenant(object(tenantMembers, `"enabled":false,"alias":"alias-{t}","trust-anchor-group":"g","registration-limits":{"max-devices":1}`))
		harness.WantJSON(c, c.tenantBy(200, "tenant-id", "{t}").Body, c.expand(object(tenantMembers, `"tenant-id":"{t}","enabled":false`)))
	})
	c.run("only CAs that are valid now", func(c client) {
		old, current, next := c.newCA(), c.newCA(), c.newCA()
		invalid := []string{old.keyEntry(-2*time.Hour, -time.Hour), next.keyEntry(time.Hour, 2*time.Hour)}
		c = c.newTenant(object(trusting(invalid[0], current.entry(), invalid[1])))
		c.has(c.tenantBy(200, "tenant-id", "{t}").Body, "trusted-ca/0/public-key", current.publicKey(), "trusted-ca/1", "")
		c.do(204, "PUT /tenants/{t}", object(trusting(invalid...)))
		c.equal("a CA", c.member(c.tenantBy(200, "tenant-id", "{t}").Body, "trusted-ca/0"), "")
	})
	c.run("a shared CA names no tenant", func(c client) {
		ca := c.newCA()
		body := object(`"trust-anchor-group":"g"`, trusting(ca.entry()))
		first, second := c.newTenant(body), c.newTenant(body)
		c.tenantBy(404, "subject-dn", ca.dn())
		first.has(first.tenantBy(200, "tenant-id", "{t}").Body, "trusted-ca/0/public-key", ca.publicKey())
		first.do(204, "DELETE /tenants/{t}", nil)
		second.has(c.tenantBy(200, "subject-dn", ca.dn()).Body, "tenant-id", `"{t}"`)
	})
	c.run("a former alias or CA", func(c client) {
		c.do(204, "PUT /tenants/{t}", `{}`)
		c.tenantBy(404, "tenant-id", "alias-{t}")
		c.tenantBy(404, "subject-dn", ca.dn())
		c.newTenant(c.expand(object(`"alias":"alias-{t}"`, trusting(ca.entry()))))
	})
}

// malformedRequests has the cases of CredentialsJmsIT, DeviceRegistrationJmsIT and TenantJmsIT.
func malformedRequests(c client) {
	c.addDevice("d", nil, psk("a"))
	for _, api := range []struct {
		name, address, subject, body string
		properties                   map[string]any
		malformed                    []string
	}{
		{"Credentials", "credentials/{t}", "get", query("psk", "a"), nil,
			[]string{"", "\x01\x02", "{", "[]", "{}", `{"type":"psk"}`, `{"auth-id":"a"}`, `{"type":"psk","auth-id":1}`}},
		{"DeviceRegistration", "registration/{t}", "assert", "", map[string]any{"device_id": "d"}, nil},
		{"Tenant", "tenant", "get", `{"tenant-id":"{t}"}`, nil,
			[]string{"", "\x01\x02", "{", "[]", "{}", `{"unsupported":"x"}`, `{"tenant-id":1}`, `{"subject-dn":"no name"}`}},
	} {
		for _, body := range api.malformed {
			c.run(api.name+" malformed criteria "+body, func(c client) {
				c.equal("has an error", c.text(c.call(api.address, "get", body, nil).Want(c, 400).Body, "error") != "", true)
			})
		}
		c.run(api.name+" unknown subject", func(c client) {
			c.call(api.address, api.subject, api.body, api.properties).Want(c, 200)
			c.call(api.address, "unknown", api.body, api.properties).Want(c, 400)
		})
		c.run(api.name+" no subject", func(c client) {
			links := harness.OpenLinks(c, c.conn, c.expand(api.address))
			request := links.Request(api.subject, []byte(c.expand(api.body)))
			request.ApplicationProperties, request.Properties.Subject = api.properties, nil
			harness.WantCondition(c, links.Sender.Send(harness.Context(c), request, nil), "hono:bad-request")
			request.Properties.Subject = &api.subject
			links.CallMessage(c, request).Want(c, 200)
		})
	}
	c.run("DeviceRegistration no device id", func(c client) {
		for _, properties := range []map[string]any{nil, {"gateway_id": "d"}, {"device_id": int32(1)}} {
			c.call("registration/{t}", "assert", "", properties).Want(c, 400)
		}
	})
}

// maxAge returns how long an adapter may cache the reply; zero stands for no-cache.
func (c client) maxAge(reply harness.Reply) time.Duration {
	c.Helper()
	directive, _ := reply.ApplicationProperties["cache_control"].(string)
	if directive == "no-cache" {
		return 0
	}
	digits, found := strings.CutPrefix(strings.ReplaceAll(directive, " ", ""), "max-age=")
	seconds, err := strconv.Atoi(digits)
	if !found || err != nil || seconds < 1 {
		c.Fatalf("an adapter cannot use cache_control %q", directive)
	}
	return time.Duration(seconds) * time.Second
}

func cacheControl(c client) {
	c.run("by type", func(c client) {
		c.addDevice("d", nil, password("a", `"not-after":`+fromNow(time.Hour)), psk("a"), credential("x509-cert", "CN=a", "{}"),
			credential("rpk", "a", object(c.newCA().member())), credential("custom", "a", "{}"))
		for _, reply := range []harness.Reply{
			c.credentials(200, "hashed-password", "a"), c.credentials(200, "x509-cert", "CN=a"), c.assert(200, "d", ""), c.tenantBy(200, "tenant-id", "{t}"),
		} {
			c.equal("max-age of "+reply.Body, c.maxAge(reply), 180*time.Second)
		}
		for _, kind := range []string{"psk", "rpk", "custom"} {
			c.equal("max-age of "+kind, c.maxAge(c.credentials(200, kind, "a")), time.Duration(0))
		}
	})
	c.fresh("up to the next boundary", func(c client) {
		const away = 150 * time.Second
		boundary := fromNow(away)
		c.addDevice("d", nil, password("ends", `"not-after":`+boundary), credential("x509-cert", "CN=ends", `{"not-after":`+boundary+`}`),
			credential("hashed-password", "begins", object(hashMembers), object(hashMembers, `"not-before":`+boundary)),
			credential("hashed-password", "second-ends", object(hashMembers), object(hashMembers, `"not-after":`+boundary)))
		for name, reply := range map[string]harness.Reply{
			"a password ends":        c.credentials(200, "hashed-password", "ends"),
			"a certificate ends":     c.credentials(200, "x509-cert", "CN=ends"),
			"another secret begins":  c.credentials(200, "hashed-password", "begins"),
			"the second secret ends": c.credentials(200, "hashed-password", "second-ends"),
			"a CA ends":              c.newTenant(object(trusting(c.newCA().keyEntry(-time.Hour, away)))).tenantBy(200, "tenant-id", "{t}"),
			"a CA begins":            c.newTenant(object(trusting(c.newCA().keyEntry(away, time.Hour)))).tenantBy(200, "tenant-id", "{t}"),
		} {
			if age := c.maxAge(reply); age > away || age < away-harness.Patience {
				c.Errorf("%s in %v, and max-age is %v", name, away, age)
			}
		}
	})
	c.fresh("through a secret's last seconds", func(c client) {
		end := time.Now().Add(3 * time.Second).Truncate(time.Second)
		c.addDevice("d", nil, password("a", `"not-after":`+date(end)))
		harness.Eventually(c, "the secret expires", func() bool {
			asked := time.Now()
			reply := c.call("credentials/{t}", "get", query("hashed-password", "a"), nil)
			if reply.Status == 404 && !time.Now().Before(end) {
				return true
			}
			if kept := asked.Add(c.maxAge(reply.Want(c, 200))); kept.After(end) {
				c.Fatalf("a secret that ends at %v may be used until %v", end, kept)
			}
			return false
		})
	})
}
