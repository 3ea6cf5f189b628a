package registry_test

import (
	"fmt"
	"testing"

	"github.com/Azure/go-amqp"
	"github.com/google/uuid"

	"github.com/credence/credence/test/internal/harness"
)

const (
	provisioningGateway = `{"authorities":["auto-provisioning-enabled"],"memberOf":["north"]}`
	provisioningOn      = `"auto-provisioning-enabled":true`
	idTemplate          = `"auto-provisioning-device-id-template":"device-{{subject-cn}}"`
)

// withCA returns a new tenant that trusts a new CA, and a certificate from it for CN=d,OU=Hono,O=ACME.
func (c client) withCA(members ...string) (tenant client, ca, leaf *certificate) {
	ca = c.newCA()
	return c.newTenant(object(trusting(ca.entry(members...)))), ca, c.sign(ca, nil, nameOf("d"))
}

func certificateProvisioning(c client) {
	const asGateway = `"auto-provision-as-gateway":true`
	for _, test := range []struct {
		name, authID, device, authorities string
		members                           []string
	}{
		{"as device", "CN=d,OU=Hono,O=ACME", "", "", nil},
		{"as device with an id template", "CN=d,OU=Hono,O=ACME", "device-d", "", []string{idTemplate}},
		{"as gateway", "CN=d,OU=Hono,O=ACME", "", `"auto-provisioning-enabled"`, []string{asGateway}},
		{"as gateway with an id template", "cn=d, ou=Hono, o=ACME", "device-d", `"auto-provisioning-enabled"`, []string{asGateway, idTemplate}},
		{"with an auth-id template", "d@Hono.ACME", "", "", []string{`"auth-id-template":"{{subject-cn}}@{{subject-ou}}.{{subject-o}}"`}},
		{"with the DN as id template", "CN=d,OU=Hono,O=ACME", "CN=d,OU=Hono,O=ACME", "", []string{`"auto-provisioning-device-id-template":"{{subject-dn}}"`}},
	} {
		c.run(test.name, func(c client) {
			c, _, leaf := c.withCA(append(test.members, provisioningOn)...)
			c.credentials(404, "x509-cert", test.authID)
			reply := c.credentials(201, "x509-cert", test.authID, leaf.context())
			c.maxAge(reply)
			c.has(reply.Body, "type", `"x509-cert"`, "auth-id", `"`+test.authID+`"`, "enabled", "true", "secrets/1", "")
			c.equal("has a secret", c.member(reply.Body, "secrets/0") != "", true)
			device := c.text(reply.Body, "device-id")
			if test.device == "" {
				harness.Check(c, uuid.Validate(device))
			} else {
				c.equal("device id", device, test.device)
			}
			c.has(c.get("/devices/{t}/"+device), "status/auto-provisioned", "true", "authorities/0", test.authorities)
			c.has(c.credentials(200, "x509-cert", test.authID, leaf.context()).Body, "device-id", `"`+device+`"`)
			c.assert(200, device, "")
			c.finds("/devices/{t}?", device)
		})
	}
	c.run("refused", func(c client) {
		off, _, offLeaf := c.withCA()
		off.credentials(404, "x509-cert", offLeaf.dn(), offLeaf.context())
		off.finds("/devices/{t}?")

		c, ca, leaf := c.withCA(provisioningOn, idTemplate)
		_, _, foreign := c.withCA(provisioningOn)
		sameNameOtherKey := c.sign(c.sign(nil, nil, ca.Subject), nil, leaf.Subject)
		c.addDevice("device-taken", nil)
		taken := c.sign(ca, nil, nameOf("taken"))
		for _, test := range []struct {
			name                  string
			status                int
			kind, authID, context string
		}{
			{"undecodable certificate", 400, "x509-cert", leaf.dn(), `"client-certificate":"AAAA"`},
			{"another tenant's CA", 404, "x509-cert", leaf.dn(), foreign.context()},
			{"signed with another key", 404, "x509-cert", leaf.dn(), sameNameOtherKey.context()},
			{"another auth-id", 400, "x509-cert", "CN=other", leaf.context()},
			{"another type", 404, "psk", leaf.dn(), leaf.context()},
			{"the template names an existing device", 409, "x509-cert", taken.dn(), taken.context()},
		} {
			c.run(test.name, func(c client) {
				c.credentials(test.status, test.kind, test.authID, test.context)
				c.credentials(404, test.kind, test.authID)
				c.finds("/devices/{t}?", "device-taken")
			})
		}
	})
	for name, members := range map[string]string{
		"disabled": `"enabled":false,"secrets":[{}]`, "expired": `"secrets":[{"not-after":"2020-01-01T00:00:00Z"}]`,
	} {
		c.run("a credential that is "+name+" is not provisioned anew", func(c client) {
			c, _, leaf := c.withCA(provisioningOn)
			c.addDevice("d", nil, query("x509-cert", leaf.dn(), members))
			c.credentials(404, "x509-cert", leaf.dn(), leaf.context())
			c.finds("/devices/{t}?", "d")
		})
	}
	c.run("within the device limit", func(c client) {
		c, ca, leaf := c.withCA()
		c.do(204, "PUT /tenants/{t}", object(`"registration-limits":{"max-devices":0}`, trusting(ca.entry(provisioningOn))))
		c.credentials(403, "x509-cert", leaf.dn(), leaf.context())
	})
}

func gatewayProvisioning(c client) {
	c.addDevice("gateway", provisioningGateway)
	c.addDevice("off", `{"enabled":false,"authorities":["auto-provisioning-enabled"]}`)
	c.addDevice("plain", nil)
	c.addDevice("disabled", `{"enabled":false,"via":["gateway"]}`)
	c.run("an unknown device is created", func(c client) {
		c.has(c.assert(200, "new", "gateway").Body, "device-id", `"new"`, "via", `["gateway"]`)
		c.has(c.get("/devices/{t}/new"), "via", `["gateway"]`, "viaGroups", `["north"]`, "authorities/0", "", "status/auto-provisioned", "true")
	})
	c.run("illegal device id", func(c client) { c.assert(400, "#illegal", "gateway") })
	c.run("only by an enabled gateway with the authority", func(c client) {
		for _, gateway := range []string{"off", "plain", "unknown", ""} {
			c.assert(404, "other", gateway)
		}
	})
	c.run("existing devices are left alone", func(c client) {
		c.assert(404, "disabled", "gateway")
		c.assert(403, "plain", "gateway")
	})
	c.finds("/devices/{t}?", "disabled", "gateway", "new", "off", "plain")
}

// TestRaces has requests compete, on Redis through two replicas.
func TestRaces(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		c := connect(t, harness.Start(t, store))
		replica := c
		if store.Redis != nil {
			replica = connect(t, harness.Start(t, store))
		}
		const racers = 12
		race := func(c client, call func(c client, i int) int) map[int]int {
			return together(racers, func(i int) int {
				racer := c
				if i%2 == 1 {
					racer.server, racer.conn = replica.server, replica.conn
				}
				return call(racer, i)
			})
		}
		for name, members := range map[string][]string{"generated id": {provisioningOn}, "id template": {provisioningOn, idTemplate}} {
			c.run("certificate provisioning with "+name, func(c client) {
				c, _, leaf := c.withCA(members...)
				replies := make([]string, racers)
				c.equal("statuses", race(c, func(c client, i int) int {
					reply := c.tryCall("credentials/{t}", "get", []byte(query("x509-cert", leaf.dn(), leaf.context())), nil)
					replies[i] = reply.Body
					return reply.Status
				}), map[int]int{201: 1, 200: racers - 1})
				for _, reply := range replies {
					c.finds("/devices/{t}?", c.text(reply, "device-id"))
				}
			})
		}
		c.fresh("gateway provisioning", func(c client) {
			c.addDevice("gateway", provisioningGateway)
			c.equal("statuses", race(c, func(c client, _ int) int {
				return c.tryCall("registration/{t}", "assert", nil, map[string]any{"device_id": "d", "gateway_id": "gateway"}).Status
			}), map[int]int{200: racers})
			c.finds("/devices/{t}?", "d", "gateway")
		})
		c.fresh("two gateways provision one device", func(c client) {
			c.addDevice("0", `{"authorities":["auto-provisioning-enabled"]}`)
			c.addDevice("1", `{"authorities":["auto-provisioning-enabled"]}`)
			c.equal("statuses", race(c, func(c client, i int) int {
				return c.tryCall("registration/{t}", "assert", nil, map[string]any{"device_id": "d", "gateway_id": fmt.Sprint(i % 2)}).Status
			}), map[int]int{200: racers / 2, 403: racers / 2})
		})
		c.run("the device limit", func(c client) {
			c = c.newTenant(`{"registration-limits":{"max-devices":5}}`)
			c.equal("statuses", race(c, func(c client, _ int) int { return c.try("POST /devices/{t}", nil).Status }), map[int]int{201: 5, 403: racers - 5})
			c.equal("devices", c.total(), 5)
		})
		c.run("the credentials limit", func(c client) {
			c = c.newTenant(`{"registration-limits":{"max-credentials-per-device":5}}`)
			c.addDevice("d", nil)
			c.equal("statuses", race(c, func(c client, i int) int {
				return c.tryCall("credentials/{t}", "add", query("psk", fmt.Sprint(i), `"device-id":"d"`, keyMember), nil).Status
			}), map[int]int{201: 5, 403: racers - 5})
			c.equal("credentials", len(harness.Decode[[]any](c, c.get("/credentials/{t}/d"))), 5)
		})
		c.fresh("one auth-id for many devices", func(c client) {
			c.equal("statuses", race(c, func(c client, i int) int {
				c.try(fmt.Sprint("POST /devices/{t}/", i), nil)
				return c.try(fmt.Sprint("PUT /credentials/{t}/", i), array(psk("a"))).Status
			}), map[int]int{204: 1, 409: racers - 1})
		})
		for name, body := range map[string]string{"alias": `{"alias":"contested"}`, "CA": object(trusting(c.newCA().entry()))} {
			c.run("one "+name+" for many tenants", func(c client) {
				c.equal("statuses", race(c, func(c client, _ int) int { return c.try("POST /tenants", body).Status }), map[int]int{201: 1, 409: racers - 1})
			})
		}
	})
}

// tryCall is call for any goroutine.
func (c client) tryCall(address, subject string, body any, properties map[string]any) harness.Reply {
	ctx := harness.Context(c)
	links, err := harness.Attach(ctx, c.conn, c.expand(address), nil, &amqp.ReceiverOptions{Credit: 1})
	if err != nil {
		c.Error(err)
		return harness.Reply{}
	}
	defer links.Session.Close(ctx)
	request := links.Request(subject, body)
	request.ApplicationProperties = properties
	reply, err := links.Exchange(ctx, request)
	if err != nil {
		c.Error(err)
	}
	return reply
}
