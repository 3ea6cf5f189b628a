package registry_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/credence/credence/test/internal/harness"
)

// routes lists the management API in an order in which each request succeeds, given a device d.
var routes = []struct {
	request     string
	body        any
	status      int
	provisioner bool // whether that role may use it
}{
	{"GET /tenants", nil, 200, true},
	{"GET /tenants/{t}", nil, 200, true},
	{"POST /tenants", nil, 201, false},
	{"POST /tenants/{t}-new", nil, 201, false},
	{"PUT /tenants/{t}", "{}", 204, false},
	{"GET /devices/{t}", nil, 200, true},
	{"POST /devices/{t}", nil, 201, true},
	{"POST /devices/{t}/new", nil, 201, true},
	{"GET /devices/{t}/d", nil, 200, true},
	{"PUT /devices/{t}/d", "{}", 204, true},
	{"GET /credentials/{t}/d", nil, 200, true},
	{"PUT /credentials/{t}/d", "[]", 204, true},
	{"POST /import/{t}", array(query("psk", "imported", `"device-id":"d"`, keyMember)), 200, true},
	{"DELETE /devices/{t}/d", nil, 204, true},
	{"DELETE /devices/{t}", nil, 204, true},
	{"DELETE /tenants/{t}", nil, 204, false},
}

func rights(c client) {
	ca, foreignCA := c.newCA(), c.newCA()
	own := c.newTenant(object(`"alias":"alias-{t}"`, trusting(ca.entry())))
	foreign := c.newTenant(object(`"alias":"alias-{t}"`, trusting(foreignCA.entry())))
	own.addDevice("d", nil, psk("a"))
	foreign.addDevice("d", nil, psk("a"))
	provisioner := own.as(c.server.NewAccount(c, "provisioner", own.tenant))
	adapter := own.as(c.server.NewAccount(c, "adapter", own.tenant))
	others := harness.Account{Name: harness.Unique("others"), Password: "a password for tests", Roles: []string{"operator", "backend"}, Tenants: []string{"*"}}
	c.do(201, "POST /accounts", others)
	unrelated, roleless := own.as(others), own.as(c.server.NewAccount(c, "", "*"))
	nobody := own
	nobody.account = harness.Account{}
	act := func(name string, actor client, test func(client)) {
		c.Run(name, func(t *testing.T) {
			actor.T = t
			test(actor)
		})
	}
	refusedLinks := func(c client, addresses ...string) {
		for _, address := range addresses {
			_, err := harness.Attach(harness.Context(c), c.conn, c.expand(address), nil, nil)
			harness.WantCondition(c, err, "amqp:unauthorized-access")
		}
	}

	act("an adapter looks up its tenant", adapter, func(c client) {
		c.tenantBy(200, "tenant-id", "{t}")
		c.tenantBy(200, "tenant-id", "alias-{t}")
		c.tenantBy(200, "subject-dn", ca.dn())
		c.credentials(200, "psk", "a")
		c.assert(200, "d", "")
		c.call("credentials/{t}", "add", query("psk", "b", `"device-id":"d"`, keyMember), nil).Want(c, 403)
	})
	act("TenantApiTests the client lacks the right", adapter.in(foreign.tenant), func(c client) {
		c.tenantBy(403, "tenant-id", "{t}")
		c.tenantBy(403, "tenant-id", "alias-{t}")
		c.tenantBy(403, "tenant-id", "nobody")
		c.equal("names the tenant", strings.Contains(c.tenantBy(403, "subject-dn", foreignCA.dn()).Body, c.tenant), false)
		refusedLinks(c, "credentials/{t}", "registration/{t}", "credentials/nobody")
	})
	for name, actor := range map[string]client{"operator and backend": unrelated, "no role": roleless} {
		act(name+" over AMQP", actor, func(c client) { refusedLinks(c, "tenant", "credentials/{t}", "registration/{t}") })
	}
	for name, actor := range map[string]client{
		"adapter": adapter, "operator and backend": unrelated, "no role": roleless, "no account": nobody,
		"provisioner of another tenant": provisioner.in(foreign.tenant), "provisioner in an unknown tenant": provisioner.unknownTenant(),
	} {
		act(name+" over HTTP", actor, func(c client) {
			for _, route := range routes {
				switch {
				case c.account.Name == "":
					c.do(401, route.request, route.body)
				case c.account.Name == provisioner.account.Name && route.request == "GET /tenants":
					c.finds("/tenants?", own.tenant)
					c.finds("/tenants?"+filter("/id", `"*"`), own.tenant)
				default:
					c.do(403, route.request, route.body)
				}
			}
		})
	}
	own.credentials(200, "psk", "a")
	foreign.credentials(200, "psk", "a")
	act("provisioner over HTTP", provisioner, func(c client) {
		for _, route := range routes {
			if !route.provisioner {
				route.status = 403
			}
			c.do(route.status, route.request, route.body)
		}
	})
	act("admin over HTTP", foreign, func(c client) {
		for _, route := range routes {
			c.do(route.status, route.request, route.body)
		}
	})
}

const origin = "https://app.example"

func (c client) preflight(request, origin string) harness.Response {
	method, path, _ := strings.Cut(request, " ")
	c.account = harness.Account{}
	return c.try("OPTIONS "+path, nil, "Origin", origin, "Access-Control-Request-Method", method, "Access-Control-Request-Headers", "authorization,content-type,if-match")
}

func (c client) lists(response harness.Response, header string, names ...string) {
	c.Helper()
	listed := strings.Split(strings.ToLower(strings.ReplaceAll(response.Header.Get(header), " ", "")), ",")
	for _, name := range names {
		if !slices.Contains(listed, strings.ToLower(name)) {
			c.Errorf("%s is %q, without %s", header, listed, name)
		}
	}
}

// corsOff checks that pages of an origin that is not listed can read nothing and change nothing.
func corsOff(c client) {
	const foreign = "https://foreign.example"
	c.addDevice("d", nil)
	for _, route := range routes {
		if !strings.HasPrefix(route.request, "GET") {
			route.status = 403
		}
		for _, response := range []harness.Response{c.preflight(route.request, foreign), c.do(route.status, route.request, route.body, "Origin", foreign)} {
			c.equal("allowed origin of "+route.request, response.Header.Get("Access-Control-Allow-Origin"), "")
		}
	}
	c.finds("/devices/{t}?", "d")
}

// TestSettings writes under settings of its own, and then reads under the defaults.
func TestSettings(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		c := connect(t, harness.Start(t, store, "http.cors.origins="+origin, "registry.cache_max_age=7s", "registry.max_body_bytes=20000",
			"registry.tenant_id_pattern=tenant-[a-z0-9:-]+", "registry.device_id_pattern=d|new|[0-9a-f-]{36}|[a-z]+@[a-z]+", "registry.auth_id_pattern=[a-z0-9.:]+"))
		c.fresh("CorsIT", func(c client) {
			c.addDevice("d", nil)
			for _, route := range routes {
				method, _, _ := strings.Cut(route.request, " ")
				c.run(route.request, func(c client) {
					preflight := c.preflight(route.request, origin).Want(c, 204)
					c.lists(preflight, "Access-Control-Allow-Origin", origin)
					c.lists(preflight, "Access-Control-Allow-Methods", method)
					c.lists(preflight, "Access-Control-Allow-Headers", "Authorization", "Content-Type", "If-Match")
					response := c.do(route.status, route.request, route.body, "Origin", origin)
					c.lists(response, "Access-Control-Allow-Origin", origin)
					c.lists(response, "Access-Control-Expose-Headers", "ETag", "Location")
				})
			}
		})
		c.fresh("CORS is off for other origins", corsOff)

		c = c.in("tenant-a:b")
		c.do(201, "POST /tenants/{t}", object(padding()))
		c.addDevice("a@b", nil, password("com.gz:gw01"))
		c.refuses("/credentials/{t}/a@b", []refusal{
			{"tenant id pattern", 400, "POST /tenants/my-tenant-a", nil},
			{"device id pattern matches the whole id", 400, "POST /devices/{t}/dnew", nil},
			{"auth-id pattern", 400, "PUT /credentials/{t}/a@b", array(password("Capital"))},
		})
		c.equal("max-age", c.maxAge(c.assert(200, "a@b", "")), 7*time.Second)
		c.server.Stop(t)

		c = connect(t, harness.Start(t, store, "registry.cache_max_age=0")).in(c.tenant)
		c.run("Hono's bug 2559 stored ids outlive their pattern", func(c client) {
			credentials := c.get("/credentials/{t}/a@b")
			c.has(credentials, "0/auth-id", `"com.gz:gw01"`)
			c.do(204, "PUT /credentials/{t}/a@b", credentials)
			c.do(400, "PUT /credentials/{t}/a@b", array(password("com.gz:gw02")))
			c.do(204, "PUT /tenants/{t}", "{}")
			c.do(204, "PUT /devices/{t}/a@b", "{}")
			c.finds("/devices/{t}?", "a@b")
			for _, reply := range []harness.Reply{c.credentials(200, "hashed-password", "com.gz:gw01"), c.assert(200, "a@b", ""), c.tenantBy(200, "tenant-id", "{t}")} {
				c.equal("max-age", c.maxAge(reply), time.Duration(0))
			}
			c.do(204, "DELETE /devices/{t}/a@b", nil)
			c.do(400, "POST /devices/{t}/a@b", nil)
			c.do(204, "DELETE /tenants/{t}", nil)
		})
	})
}
