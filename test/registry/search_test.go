package registry_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"

	"github.com/credence/credence/test/internal/harness"
)

func filter(field, value string) string {
	return "&filterJson=" + url.QueryEscape(fmt.Sprintf(`{"field":%q,"op":"eq","value":%s}`, field, value))
}

func sorted(field, direction string) string {
	return "&sortJson=" + url.QueryEscape(fmt.Sprintf(`{"field":%q,"direction":%q}`, field, direction))
}

type page struct {
	Total  int
	Result []struct{ ID string }
}

// search returns the ids on all the pages of a search, whose totals it checks.
func (c client) search(path string, size int) []string {
	c.Helper()
	var ids []string
	for total := -1; total < 0 || len(ids) < total; {
		response := c.try(fmt.Sprintf("GET %s&pageSize=%d&pageOffset=%d", path, size, len(ids)), nil)
		if response.Status == 404 && total < 0 {
			break
		}
		found := harness.Decode[page](c, response.Want(c, 200).Body)
		if total < 0 {
			total = found.Total
		}
		if total == 0 || found.Total != total || len(found.Result) != min(size, total-len(ids)) {
			c.Fatalf("%s at offset %d: %d results and a total of %d, at first %d", path, len(ids), len(found.Result), found.Total, total)
		}
		for _, entry := range found.Result {
			ids = append(ids, entry.ID)
		}
	}
	return ids
}

// finds checks a search's ids, in whatever order they come. None stands for 404.
func (c client) finds(path string, ids ...string) {
	c.Helper()
	c.equal(path, slices.Sorted(slices.Values(c.search(path, 200))), slices.Sorted(slices.Values(ids)))
}

func (c client) total() int {
	c.Helper()
	return harness.Decode[page](c, c.get("/devices/{t}?pageSize=0")).Total
}

type modelDevice struct {
	id, brand        string
	rank             int
	enabled, gateway bool
	links            string
}

func modelDevices() []modelDevice {
	random := rand.New(rand.NewPCG(1, 2))
	brands := []string{"acme", "acne", "Acme", "ac.e", "acmé", "acme-2", "zeta"}
	devices := make([]modelDevice, 640)
	for i, rank := range random.Perm(len(devices)) {
		devices[i] = modelDevice{id: fmt.Sprintf("d%03d", i), brand: brands[random.IntN(len(brands))], rank: rank - 100, enabled: random.IntN(4) > 0}
	}
	for i := range devices {
		switch gateway := &devices[random.IntN(len(devices))]; random.IntN(4) {
		case 0:
			devices[i].links, devices[i].gateway = `,"memberOf":["group"]`, true
		case 1, 2:
			devices[i].links, gateway.gateway = fmt.Sprintf(`,"via":[%q,"unregistered"]`, gateway.id), true
		}
	}
	return devices
}

func deviceSearch(c client) {
	type device = modelDevice
	devices := modelDevices()
	c.equal("statuses", together(len(devices), func(i int) int {
		d := devices[i]
		return c.try("POST /devices/{t}/"+d.id, fmt.Sprintf(`{"enabled":%t,"ext":{"brand":%q,"rank":%d}%s}`, d.enabled, d.brand, d.rank, d.links)).Status
	}), map[int]int{201: len(devices)})

	all := func(device) bool { return true }
	brand := func(brands ...string) func(device) bool {
		return func(d device) bool { return slices.Contains(brands, d.brand) }
	}
	byRank := func(a, b device) int { return a.rank - b.rank }
	for _, test := range []struct {
		name, query string
		keep        func(device) bool
		order       func(a, b device) int
	}{
		{"paging", "", all, nil},
		{"a string", filter("/ext/brand", `"acme"`), brand("acme"), nil},
		{"a dot is no wildcard", filter("/ext/brand", `"ac.e"`), brand("ac.e"), nil},
		{"a number", filter("/ext/rank", "-7"), func(d device) bool { return d.rank == -7 }, nil},
		{"a boolean", filter("/enabled", "true"), func(d device) bool { return d.enabled }, nil},
		{"wildcard star", filter("/ext/brand", `"*cme*"`), brand("acme", "Acme", "acme-2"), nil},
		{"wildcard question mark", filter("/ext/brand", `"acm?"`), brand("acme", "acmé"), nil},
		{"the id", filter("/id", `"d?3*"`), func(d device) bool { return d.id[2] == '3' }, nil},
		{"several filters", filter("/ext/brand", `"z*"`) + filter("/enabled", "false"), func(d device) bool { return d.brand == "zeta" && !d.enabled }, nil},
		{"gateways", "&isGateway=true", func(d device) bool { return d.gateway }, nil},
		{"no gateways", "&isGateway=false", func(d device) bool { return !d.gateway }, nil},
		{"gateways with a filter and sorting", "&isGateway=true" + filter("/enabled", "true") + sorted("/ext/rank", "asc"), func(d device) bool { return d.gateway && d.enabled }, byRank},
		{"no gateways with a filter", "&isGateway=false" + filter("/ext/brand", `"zeta"`), func(d device) bool { return !d.gateway && d.brand == "zeta" }, nil},
		{"sorting by number", sorted("/ext/rank", "asc"), all, byRank},
		{"sorting by id, descending", sorted("/id", "desc"), all, func(a, b device) int { return strings.Compare(b.id, a.id) }},
		{"sorting by two fields", sorted("/ext/brand", "desc") + sorted("/ext/rank", "asc"), all,
			func(a, b device) int { return cmp.Or(strings.Compare(b.brand, a.brand), byRank(a, b)) }},
		{"sorting with ties loses none", sorted("/enabled", "asc"), all, nil},
		{"sorting by a missing field loses none", sorted("/ext/none", "desc"), all, nil},
		{"no match", filter("/ext/brand", `"cme"`), brand(), nil},
		{"no match in another type", filter("/ext/rank", `"7"`), brand(), nil},
		{"no match in a missing field", filter("/ext/none", `"*"`), brand(), nil},
	} {
		c.run(test.name, func(c client) {
			matches := slices.DeleteFunc(slices.Clone(devices), func(d device) bool { return !test.keep(d) })
			got := c.search("/devices/{t}?"+test.query, 190)
			if test.order == nil {
				slices.Sort(got)
			} else {
				slices.SortFunc(matches, test.order)
			}
			var want []string
			for _, d := range matches {
				want = append(want, d.id)
			}
			c.equal("ids", got, want)
		})
	}
	c.run("the default page, and the total alone", func(c client) {
		first := c.get("/devices/{t}")
		c.equal("results", len(harness.Decode[page](c, first).Result), 30)
		c.has(first, "total", "640", "result/0/ext", c.member(c.get("/devices/{t}/"+c.text(first, "result/0/id")), "ext"))
		c.has(c.get("/devices/{t}?pageSize=0"), "total", "640", "result", "[]")
		c.has(c.get("/devices/{t}?pageSize=0"+filter("/id", `"d00?"`)+sorted("/ext/rank", "asc")), "total", "10", "result", "[]")
	})
	c.fresh("escapes in a pointer", func(c client) {
		c.addDevice("d", `{"ext":{"a/b":{"c~d":["x","y"]}}}`)
		c.finds("/devices/{t}?"+filter("/ext/a~1b/c~0d/1", `"y"`), "d")
	})
	c.fresh("a gateway is one while some device names it", func(c client) {
		c.addDevice("a", `{"via":["g","g"]}`)
		c.addDevice("b", `{"via":["g"]}`)
		c.addDevice("g", nil)
		c.do(204, "DELETE /devices/{t}/a", nil)
		c.finds("/devices/{t}?isGateway=true", "g")
		c.do(204, "PUT /devices/{t}/b", "{}")
		c.finds("/devices/{t}?isGateway=true")
	})
	c.run("unknown tenant", func(c client) { c.unknownTenant().do(404, "GET /devices/{t}", nil) })
	c.run("bad isGateway", func(c client) { c.do(400, "GET /devices/{t}?isGateway=maybe", nil) })
	c.refusesBadSearches("/devices/{t}")
}

func tenantSearch(c client) {
	var ids []string
	for i, brand := range []string{"acme", "zeta", "acne", "acme", "beta"} {
		ids = append(ids, c.newTenant(fmt.Sprintf(`{"enabled":%t,"ext":{"owner":%q,"brand":%q,"rank":%d}}`, i != 3, c.tenant, brand, 12-i)).tenant)
	}
	ours := "/tenants?" + filter("/ext/owner", `"`+c.tenant+`"`)
	c.run("paging and sorting", func(c client) {
		c.equal("ids", c.search(ours+sorted("/ext/rank", "desc"), 2), ids)
		c.equal("ids", c.search(ours+sorted("/ext/brand", "asc")+sorted("/ext/rank", "asc"), 3), []string{ids[3], ids[0], ids[2], ids[4], ids[1]})
		c.equal("results", len(harness.Decode[page](c, c.get("/tenants?pageSize=4&pageOffset=1")).Result), 4)
	})
	c.run("several filters", func(c client) { c.finds(ours+filter("/ext/brand", `"acme"`)+filter("/enabled", "true"), ids[0]) })
	c.run("wildcards", func(c client) {
		c.finds(ours+filter("/ext/brand", `"ac?e"`), ids[0], ids[2], ids[3])
		c.finds(ours+filter("/ext/brand", `"*ta"`), ids[1], ids[4])
	})
	c.run("the id", func(c client) { c.finds("/tenants?"+filter("/id", `"`+ids[1]+`"`), ids[1]) })
	c.run("no match", func(c client) { c.do(404, "GET "+ours+filter("/ext/brand", `"none"`), nil) })
	c.refusesBadSearches("/tenants")
}

func (c client) refusesBadSearches(path string) {
	for _, parameter := range []string{
		"pageSize=-1", "pageSize=201", "pageSize=x", "pageOffset=-1", "pageOffset=x", "pageOffset=99999999999999999999",
		`filterJson={`, `filterJson={"value":1}`, `filterJson={"field":"/id"}`, `filterJson={"field":"id","value":"a"}`,
		`filterJson={"field":"/id","value":{}}`, `filterJson={"field":"/id","op":"gt","value":1}`,
		`sortJson={`, `sortJson={}`, `sortJson={"field":"/id","direction":"up"}`,
	} {
		name, value, _ := strings.Cut(parameter, "=")
		c.run("bad "+parameter, func(c client) { c.do(400, "GET "+path+"?"+name+"="+url.QueryEscape(value), nil) })
	}
}
