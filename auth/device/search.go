package device

import (
	"cmp"
	"context"
	"strings"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/device/internal/registration"
	"github.com/credence/credence/auth/device/internal/search"
	"github.com/credence/credence/auth/internal/jsonobj"
	"github.com/credence/credence/store"
)

// scanPage is how many records a scan holds at one time.
const scanPage = 250

// Search selects and orders tenants or devices.
type Search struct {
	Page    auth.Page
	Filters []string // JSON: {"field", "op", "value"}; all must hold
	Sorts   []string // JSON: {"field", "direction"}; ties are ordered by id
	// IsGateway, for devices, keeps only gateways or only the others.
	IsGateway *bool
}

// Found is one page of a search.
type Found struct {
	Total   int
	Results [][]byte // JSON objects, each with its id
}

// listing is a collection as a search sees it.
type listing struct {
	collection store.Collection
	document   func(id string, record []byte) (Document, error)
	keep       func(store.Record) (bool, error) // nil keeps all
}

// SearchTenants searches the tenants that the caller may read.
func (s *Service) SearchTenants(ctx context.Context, who *auth.Caller, query Search) (Found, error) {
	if err := who.Need(auth.Provisioner); err != nil {
		return Found{}, err
	}
	collector, err := search.New(query.Page, query.Filters, query.Sorts)
	if err != nil {
		return Found{}, err
	}
	l := listing{collection: tenants, document: tenantDocument}
	if !who.Owns(auth.AllTenants) {
		l.keep = func(r store.Record) (bool, error) { return who.Owns(r.ID), nil }
	}
	return s.search(ctx, l, collector, query.Page)
}

// SearchDevices searches a tenant's devices.
func (s *Service) SearchDevices(ctx context.Context, who *auth.Caller, tenant string, query Search) (Found, error) {
	if err := who.NeedIn(tenant, auth.Provisioner); err != nil {
		return Found{}, err
	}
	collector, err := search.New(query.Page, query.Filters, query.Sorts)
	if err != nil {
		return Found{}, err
	}
	scope := NewScope(tenant)
	if gate, err := s.store.Get(ctx, scope.gate()); err != nil {
		return Found{}, err
	} else if string(gate) != gateOpen {
		return Found{}, s.needTenant(ctx, tenant)
	}
	l := listing{collection: scope.devices, document: deviceDocument}
	if query.IsGateway != nil {
		named := gatewayCursor{store: s.store, collection: scope.gateways}
		l.keep = func(r store.Record) (bool, error) {
			var d registration.Stored
			isNamed, err := named.has(ctx, r.ID)
			err = cmp.Or(err, d.Open(r.Value))
			return (isNamed || len(d.MemberOf) > 0) == *query.IsGateway, err
		}
	}
	return s.search(ctx, l, collector, query.Page)
}

func (s *Service) search(ctx context.Context, l listing, collector *search.Search, page auth.Page) (Found, error) {
	var records store.Page
	var err error
	if l.keep == nil && collector.Plain() {
		records, err = s.store.List(ctx, l.collection, store.Range{Offset: page.Offset, Limit: page.Size})
	} else {
		records, err = s.collect(ctx, l, collector)
	}
	found := Found{Total: records.Total, Results: make([][]byte, len(records.Records))}
	for i := 0; i < len(records.Records) && err == nil; i++ {
		found.Results[i], err = l.withID(records.Records[i])
	}
	return found, err
}

// collect scans the whole collection, and then reads the page that it found.
func (s *Service) collect(ctx context.Context, l listing, collector *search.Search) (store.Page, error) {
	err := s.scan(ctx, l.collection, func(r store.Record) error {
		if l.keep != nil {
			if keep, err := l.keep(r); !keep || err != nil {
				return err
			}
		}
		document, err := l.withID(r)
		collector.Offer(r.ID, document)
		return err
	})
	if err != nil {
		return store.Page{}, err
	}
	ids, total := collector.Result()
	keys := make([]store.Key, len(ids))
	for i, id := range ids {
		keys[i] = store.Key{Collection: l.collection, ID: id}
	}
	values, err := s.read(ctx, keys...)
	page := store.Page{Total: total}
	for i, value := range values {
		if value != nil { // or it was deleted meanwhile
			page.Records = append(page.Records, store.Record{ID: ids[i], Value: value})
		}
	}
	return page, err
}

func (l listing) withID(r store.Record) ([]byte, error) {
	d, err := l.document(r.ID, r.Value)
	return jsonobj.AppendObject(nil, jsonobj.AppendString([]byte(`,"id":`), r.ID), jsonobj.Fragment(d.JSON)), err
}

// scan visits each record of a collection, in order.
func (s *Service) scan(ctx context.Context, c store.Collection, visit func(store.Record) error) error {
	for next := (store.Range{Limit: scanPage}); ; {
		page, err := s.store.List(ctx, c, next)
		for i := 0; i < len(page.Records) && err == nil; i++ {
			next.After, err = page.Records[i].ID, visit(page.Records[i])
		}
		if err = cmp.Or(err, ctx.Err()); err != nil || len(page.Records) < scanPage {
			return err
		}
	}
}

// gatewayCursor walks the index of gateways in step with a scan of the devices.
type gatewayCursor struct {
	store      *store.Store
	collection store.Collection
	ahead      []store.Record
	ended      bool
}

// has reports whether any device has id in its via. Ids must come in order.
func (g *gatewayCursor) has(ctx context.Context, id string) (bool, error) {
	for {
		for ; len(g.ahead) > 0; g.ahead = g.ahead[1:] {
			if gateway, _, _ := strings.Cut(g.ahead[0].ID, "\x00"); gateway >= id {
				return gateway == id, nil
			}
		}
		if g.ended {
			return false, nil
		}
		page, err := g.store.List(ctx, g.collection, store.Range{After: id, Limit: scanPage})
		if err != nil {
			return false, err
		}
		g.ahead, g.ended = page.Records, len(page.Records) < scanPage
	}
}
