package registry_test

import (
	"fmt"
	"strings"

	"github.com/Azure/go-amqp"
	"golang.org/x/sync/errgroup"

	"github.com/credence/credence/test/internal/harness"
)

// honoBugs has the faults that Hono's users reported, by their numbers at github.com/eclipse-hono/hono.
// Bug 2559 needs a restart, and is in TestSettings.
func honoBugs(c client) {
	c.fresh("3487 a certificate with a title logs in", func(c client) {
		c.addDevice("d", nil, credential("x509-cert", "CN=d,T=Test", "{}"))
		c.has(c.credentials(200, "x509-cert", "CN=d,2.5.4.12=#0c0454657374").Body, "auth-id", `"CN=d,2.5.4.12=#0c0454657374"`)
	})
	c.run("2819 empty CA lists do not collide", func(c client) {
		for range 2 {
			c.newTenant(object(trusting()))
			c.newTenant(nil).do(204, "PUT /tenants/{t}", object(trusting()))
		}
	})
	c.fresh("2171 a 400 names the mistake", func(c client) {
		c.addDevice("d", nil)
		for mistake, body := range map[string]string{
			"array":     password("a"),
			"device-id": array(query("psk", "a", `"device-id":"d"`, `"secrets":[{`+keyMember+`}]`)),
		} {
			if message := c.do(400, "PUT /credentials/{t}/d", body).Body; !strings.Contains(message, mistake) {
				c.Errorf("%s does not mention %q", message, mistake)
			}
		}
	})
	c.fresh("2885 and 365 link credit is restored", pipelinedGets)
	c.fresh("385 an offset without a colon", func(c client) {
		c.addDevice("d", nil, password("past", `"not-after":"2017-12-24T19:00:00+0100"`), password("future", `"not-after":"2117-12-24T19:00:00+0100"`))
		c.has(c.stored("past"), "secrets/0/not-after", `"2017-12-24T18:00:00Z"`)
		c.credentials(404, "hashed-password", "past")
		c.has(c.credentials(200, "hashed-password", "future").Body, "secrets/0/not-after", `"2117-12-24T18:00:00Z"`)
	})
	c.fresh("3517 gateways can be listed", func(c client) {
		c.addDevice("g", nil)
		c.addDevice("d", `{"via":["g"]}`)
		c.finds("/devices/{t}?isGateway=true", "g")
		c.finds("/devices/{t}?isGateway=false", "d")
	})
	c.fresh("2403 only the credential asked for", func(c client) {
		c.addDevice("d", nil, password("a"), credential("hashed-password", "b", `{"hash-function":"sha-256","pwd-hash":"`+unsaltedSHA256+`"}`))
		c.has(c.credentials(200, "hashed-password", "b").Body,
			"auth-id", `"b"`, "secrets/0/pwd-hash", `"`+unsaltedSHA256+`"`, "secrets/0/salt", "", "secrets/1", "")
	})
	c.fresh("2308 plain filters apply, within the tenant", func(c client) {
		c.newTenant(nil).addDevice("foreign", `{"ext":{"brand":"x"}}`)
		c.addDevice("x", `{"ext":{"brand":"x"}}`)
		c.addDevice("xx", `{"ext":{"brand":"xx"}}`)
		c.finds("/devices/{t}?"+filter("/ext/brand", `"x"`), "x")
		c.finds("/devices/{t}?", "x", "xx")
	})
	c.fresh("2170 a certificate supplies its DN", func(c client) {
		c.addDevice("d", nil, object(`"type":"x509-cert"`, c.sign(c.newCA(), nil, nameWithEmail()).member()))
		c.has(c.get("/credentials/{t}/d"), "0/auth-id", `"CN=d,1.2.840.113549.1.9.1=#16056140622e63"`)
	})
}

// pipelinedGets sends 10,000 requests on one link without waiting, of which a tenth have bad JSON or no subject.
func pipelinedGets(c client) {
	const count = 10_000
	c.addDevice("d", nil, password("a"))
	links, ctx := harness.OpenLinks(c, c.conn, c.expand("credentials/{t}")), harness.Context(c)
	receipts := make(chan amqp.SendReceipt, count)
	var group errgroup.Group
	group.Go(func() error {
		defer close(receipts)
		for i := range uint64(count) {
			request := links.Request("get", []byte(query("hashed-password", "a")))
			request.Properties.MessageID = i
			switch i % 20 {
			case 0:
				request.Properties.Subject = nil
			case 10:
				request.Data[0] = []byte("{")
			}
			receipt, err := links.Sender.SendWithReceipt(ctx, request, nil)
			if err != nil {
				return err
			}
			receipts <- receipt
		}
		return nil
	})
	outcomes := map[string]int{}
	group.Go(func() error {
		for receipt := range receipts {
			state, err := receipt.Wait(ctx)
			if err != nil {
				return err
			}
			outcomes[fmt.Sprintf("%T", state)]++
		}
		return nil
	})
	answered := map[uint64]bool{}
	for range count - count/20 {
		reply, err := links.Receive(ctx)
		harness.Check(c, err)
		id := reply.Properties.CorrelationID.(uint64)
		want := 200
		if id%20 == 10 {
			want = 400
		}
		if answered[id] || id%20 == 0 || reply.Status != want {
			c.Fatalf("request %d got status %d; answered before: %t", id, reply.Status, answered[id])
		}
		answered[id] = true
	}
	harness.Check(c, group.Wait())
	c.equal("outcomes", outcomes, map[string]int{"*encoding.StateAccepted": count - count/20, "*encoding.StateRejected": count / 20})
	// The adapter on Proton checks the amount of credit, which this client does not show.
	links.Call(c, "get", []byte(query("hashed-password", "a"))).Want(c, 200)
}
