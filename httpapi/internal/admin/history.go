package admin

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/httpapi/internal/web"
	"github.com/credence/credence/store"
)

type entry struct {
	ID      string    `json:"id"`
	Time    time.Time `json:"time"`
	Actor   string    `json:"actor"`
	Changes []change  `json:"changes"`
}

type change struct {
	Action  string `json:"action"`
	Subject string `json:"subject"`
	Detail  string `json:"detail"`
}

func (r routes) history(c *web.Call) error {
	page, err := c.Page()
	if err != nil {
		return err
	}
	var entries []store.Entry
	var list web.List[entry]
	switch area, tenant, before := c.Query().Get("area"), c.Query().Get("tenant"), c.Query().Get("before"); {
	case r.histories[area] != nil && tenant == "":
		entries, list.Total, err = r.histories[area](c.Context(), c.Who, page, before)
	case area == "tenants" && tenant == "", area == "" && tenant != "":
		entries, list.Total, err = r.devices.History(c.Context(), c.Who, tenant, page, before)
	default:
		areas := strings.Join(slices.Sorted(maps.Keys(r.histories)), ", ")
		err = cmp.Or(c.Who.Need(auth.Admin), auth.Invalid.Errorf("the query needs either tenant=<id> or area=<name>; the areas are %s and tenants", areas))
	}
	if err != nil {
		return err
	}
	for _, e := range entries {
		changes := make([]change, len(e.Changes))
		for i := range changes {
			changes[i] = change(e.Changes[i])
		}
		list.Result = append(list.Result, entry{e.ID, e.Time, e.Actor, changes})
	}
	return web.OK(c, list)
}
