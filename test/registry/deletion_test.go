package registry_test

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/credence/credence/test/internal/harness"
)

// fill imports devices d0, d1, ..., each with a PSK whose auth-id is the prefix and the device's number.
func (c client) fill(count int, prefix string) {
	c.Helper()
	var records []string
	for i := range count {
		records = append(records, query("psk", fmt.Sprint(prefix, i), fmt.Sprintf(`"device-id":"d%d"`, i), keyMember))
	}
	for batch := range slices.Chunk(records, 1000) {
		c.importOnceClean(batch...).Want(c, 200)
	}
	c.equal("devices", c.total(), count)
}

// importOnceClean repeats an import while it gets 503, as it may until a tenant's earlier devices are removed.
func (c client) importOnceClean(records ...string) harness.Response {
	for deadline := time.Now().Add(harness.Patience); ; {
		if response := c.try("POST /import/{t}", array(records...)); response.Status != 503 || time.Now().After(deadline) {
			return response
		}
	}
}

func TestDeletion(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		server := harness.Start(t, store)
		for name, deletion := range map[string]string{"tenant": "DELETE /tenants/{t}", "all devices": "DELETE /devices/{t}"} {
			recreate := func(c client) {
				if name == "tenant" {
					c.do(404, "GET /tenants/{t}", nil)
					c.tenantBy(404, "tenant-id", "{t}")
					c.do(201, "POST /tenants/{t}", nil)
				}
			}
			t.Run(name+" with a kill after the acknowledgement", func(t *testing.T) {
				deleteAndKill(connect(t, server).newTenant(nil), deletion, recreate)
			})
			t.Run(name+" with racing writers", func(t *testing.T) {
				deleteAmongWriters(connect(t, server).newTenant(nil), deletion, recreate)
			})
		}
	})
}

func deleteAndKill(c client, deletion string, recreate func(client)) {
	const count, rewritten = 3000, 300
	neighbour := c.in(c.tenant + "-neighbour")
	neighbour.do(201, "POST /tenants/{t}", nil)
	neighbour.fill(1, "old")
	c.fill(count, "old")
	c.addDevice("gateway", `{"memberOf":["north"]}`)
	c.addDevice("edge", `{"via":["d1"]}`)

	c.do(204, deletion, nil)
	c.server.Kill()
	c.server.Restart(c)
	c = c.as(c.account)
	servesNothing := func() {
		c.Helper()
		for i := count - 1; i >= 0; i -= 271 {
			c.credentials(404, "psk", fmt.Sprint("old", i))
			c.assert(404, fmt.Sprint("d", i), "")
			c.do(404, fmt.Sprint("GET /devices/{t}/d", i), nil)
			c.do(404, fmt.Sprint("GET /credentials/{t}/d", i), nil)
		}
		c.finds("/devices/{t}?")
		c.finds("/devices/{t}?isGateway=true")
	}
	servesNothing()
	recreate(c)
	servesNothing()

	c.fill(rewritten, "new")
	c.addDevice("edge", `{"viaGroups":["north"]}`, psk("old0"))
	c.server.Kill()
	c.server.Restart(c)
	c = c.as(c.account)
	c.equal("devices", len(c.search("/devices/{t}?", 200)), rewritten+1)
	for i := 1; i < rewritten; i += 23 {
		c.has(c.credentials(200, "psk", fmt.Sprint("new", i)).Body, "device-id", fmt.Sprintf(`"d%d"`, i))
		c.credentials(404, "psk", fmt.Sprint("old", i))
	}
	c.has(c.credentials(200, "psk", "old0").Body, "device-id", `"edge"`)
	c.has(c.assert(200, "edge", "").Body, "via", "")
	c.finds("/devices/{t}?isGateway=true")
	c.in(neighbour.tenant).credentials(200, "psk", "old0")
}

// deleteAmongWriters checks that what was written before the deletion is gone, that what was written
// after it stays, and that what was written meanwhile is wholly there or wholly gone.
func deleteAmongWriters(c client, deletion string, recreate func(client)) {
	const before, during, after = 0, 1, 2
	type write struct {
		id           string
		began, ended int32
	}
	var (
		phase   atomic.Int32
		stop    atomic.Bool
		counts  [3]atomic.Int32
		writers sync.WaitGroup
		written [4][]write
	)
	c.fill(1000, "old")
	finish := func() {
		stop.Store(true)
		writers.Wait()
	}
	defer finish()
	for writer := range written {
		writers.Go(func() {
			for i := 0; i < 5000 && !stop.Load(); i++ {
				id, began := fmt.Sprintf("w%d-%d", writer, i), phase.Load()
				response := c.importOnceClean(query("psk", id, `"device-id":"`+id+`"`, keyMember))
				ended := phase.Load()
				if response.Status != 200 && (response.Status != 404 || ended == before || began == after) {
					c.Errorf("writing %s: %d %s", id, response.Status, response.Body)
				}
				written[writer] = append(written[writer], write{id, began, ended})
				counts[began].Add(1)
			}
		})
	}
	harness.Eventually(c, "the writers are under way", func() bool { return counts[before].Load() >= 20 })
	phase.Store(during)
	c.do(204, deletion, nil)
	recreate(c)
	phase.Store(after)
	harness.Eventually(c, "the writers carry on", func() bool { return counts[after].Load() >= 20 })
	finish()

	var served []string
	for _, w := range slices.Concat(written[:]...) {
		status := c.call("credentials/{t}", "get", query("psk", w.id), nil).Status
		if w.ended == before && status != 404 || w.began == after && status != 200 {
			c.Errorf("%+v has status %d", w, status)
		}
		if status == 200 {
			served = append(served, w.id)
		}
	}
	c.finds("/devices/{t}?", served...)
}
