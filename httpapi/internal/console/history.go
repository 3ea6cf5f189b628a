package console

import (
	"cmp"
	"maps"
	"slices"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/store"
)

// maxChanges bounds the rows of one commit, which an import fills with hundreds.
const maxChanges = 10

func history(r *request) (err error) {
	if err := r.who.Need(auth.Admin); err != nil {
		return err
	}
	s := &screen{Title: "History", Lead: "Who changed what, newest first. It holds no secret."}
	name, tenant, before := cmp.Or(r.at("area"), "tenants"), r.at("tenant"), r.at("before")
	if name != "tenants" {
		r.query.Del("tenant")
	}
	within := tenantField
	within.label, within.required = "In tenants: the devices of", false
	areas := append([]string{"tenants"}, slices.Sorted(maps.Keys(r.Histories))...)
	if s.Search, err = r.search("history", "Show", []field{{member: "area", label: "Area", kind: choice, options: areas}, within}); err != nil {
		return err
	}
	var entries []store.Entry
	page := auth.Page{Size: pageSize + 1} // the last tells whether there are more
	switch read := r.Histories[name]; {
	case name == "tenants":
		entries, _, err = r.Devices.History(r.ctx, r.who, tenant, page, before)
	case read != nil:
		entries, _, err = read(r.ctx, r.who, page, before)
	default:
		err = auth.NotFound.Errorf("the history has no such area")
	}
	if err != nil {
		return r.refuse(s, err)
	}
	keys := []string{"area", "tenant"}
	if len(entries) > pageSize {
		entries = entries[:pageSize]
		s.Next = link{Text: "Older", Href: r.carry("history", keys, "before", entries[pageSize-1].ID)}
	}
	if before != "" {
		s.Previous = link{Text: "Newest", Href: r.carry("history", keys)}
	}
	t := table{Columns: []string{"Time", "Who", "Action", "Subject", "Detail"}, Empty: "No change is recorded here. Try another area, or a tenant."}
	for _, e := range entries {
		for _, c := range pageOf(e.Changes, auth.Page{Size: maxChanges}) {
			t.Rows = append(t.Rows, []cell{when(e.Time), plain(e.Actor), {Text: c.Action, Tone: neutral}, plain(c.Subject), plain(c.Detail)})
		}
		if more := len(e.Changes) - maxChanges; more > 0 {
			t.Rows = append(t.Rows, []cell{when(e.Time), plain(e.Actor), {}, plain("and " + grouped(more) + " more"), plain("The command credence history lists them all.")})
		}
	}
	s.Tables = []table{t}
	return r.show(s)
}
