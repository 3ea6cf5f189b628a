package console

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/device"
)

// scanTimeout bounds a search with wildcards, which reads every record.
const scanTimeout = 20 * time.Second

var tenantFields = withOthers(`A JSON object, for "adapters", "defaults", "resource-limits", "tracing", "ext" and the like.`, []string{"trusted-ca"},
	field{member: "id", label: "Tenant ID", hint: "Leave it empty to have one generated.", kind: text, use: atCreation},
	enabledField,
	field{member: "alias", label: "Alias", hint: "A second name, of lower-case letters, digits and hyphens.", kind: text, half: true},
	field{member: "trust-anchor-group", label: "Trust anchor group", hint: "Tenants of one group may trust the same CA.", kind: text, half: true},
	field{member: "registration-limits/max-devices", label: "Most devices", hint: "Empty for no limit.", kind: number, half: true},
	field{member: "registration-limits/max-credentials-per-device", label: "Most credentials for a device", hint: "Empty for no limit.", kind: number, half: true},
)

var tenants = &area{
	path: "tenant", noun: "tenant", reader: auth.Provisioner, writer: auth.Admin, key: []string{"tenant"},
	list: &listing{
		path: "tenants", title: "Tenants", lead: "A tenant holds devices and their credentials, apart from every other tenant's.",
		columns: []string{"Tenant", "State", "Alias", "Trusted CAs", "Devices"}, filters: []field{searchField("Tenant ID, or a pattern with * and ?")},
		empty:     "There is no tenant to show. An administrator adds one, and names it in the accounts that work with it.",
		unmatched: "No tenant has that id. For a part of an id, put * around it.",
		rows: func(r *request, page auth.Page) (found, error) {
			return r.findDocuments(page, func(id string) (device.Document, error) {
				if !r.who.Owns(id) { // as a pattern is not
					return device.Document{}, auth.NotFound.Errorf("no such tenant")
				}
				return r.Devices.Tenant(r.ctx, r.who, id)
			}, func(ctx context.Context, search device.Search) (device.Found, error) {
				return r.Devices.SearchTenants(ctx, r.who, search)
			}, func(id string, t object) []cell {
				return []cell{
					linked(id, href("tenant", "tenant", id)), enabledBadge(t.enabled()), plain(t.text("alias")),
					plain(grouped(len(t.parts("trusted-ca")))), linked("Show devices", href("devices", "tenant", id)),
				}
			})
		},
	},
	read: readTenant, fields: tenantFields, details: tenantDetails,
	forms: []form{{
		path: "new-tenant", label: "Add tenant", done: "The tenant is added.", subject: fresh, fields: tenantFields,
		submit: func(r *request, _ *record, doc object) (outcome, error) {
			id := doc.take("id")
			created, err := r.writeDocument(doc, func(text []byte) (string, error) {
				created, err := r.Devices.CreateTenant(r.ctx, r.who, id, text)
				return created.ID, err
			})
			return outcome{next: href("tenant", "tenant", created)}, err
		},
	}, {
		path: "delete-tenant", label: "Delete tenant", done: "The tenant is deleted.", danger: true,
		lead:   "All its devices and their credentials go with it. This cannot be undone.",
		fields: []field{{member: "confirm", label: "Confirmation", hint: "Type the tenant's id.", kind: text, required: true}},
		submit: func(_ *request, rec *record, doc object) (outcome, error) {
			if doc.text("confirm") != strings.TrimSpace(rec.title) {
				return outcome{}, auth.Invalid.Errorf(`member "confirm" must be %q`, rec.title)
			}
			return outcome{next: "tenants"}, rec.remove()
		},
	}},
}

func readTenant(r *request) (*record, error) {
	stored, err := r.Devices.Tenant(r.ctx, r.who, r.at("tenant"))
	if err != nil {
		return nil, err
	}
	return r.recordOf(stored, func(text []byte, match device.IfMatch) (string, error) {
		return r.Devices.UpdateTenant(r.ctx, r.who, stored.ID, text, match)
	}, func(match device.IfMatch) error { return r.Devices.DeleteTenant(r.ctx, r.who, stored.ID, match) })
}

func tenantDetails(r *request, rec *record, s *screen) error {
	id := r.at("tenant")
	all, err := r.Devices.SearchDevices(r.ctx, r.who, id, device.Search{})
	if err != nil {
		return err
	}
	s.Facts = slices.Insert(s.Facts, 1, fact{"Devices", linked(grouped(all.Total)+" registered", href("devices", "tenant", id))})
	if r.who.Has(auth.Admin) {
		s.Facts = slices.Insert(s.Facts, 2, fact{"History", linked("Changes to its devices", href("history", "tenant", id))})
	}
	trusted := table{
		Title: "Trusted CAs", Actions: r.area("ca").offers(r, nil), Columns: []string{"Subject", "State", "Valid until", "Algorithm"},
		Empty: "It trusts no CA. It needs one only for devices that sign in with a certificate.",
	}
	for _, ca := range rec.doc.parts("trusted-ca") {
		trusted.Rows = append(trusted.Rows, []cell{
			linked(ca.text("subject-dn"), href("ca", "tenant", id, "ca", ca.text("id"))), validity(ca), when(ca.time("not-after")), plain(ca.text("algorithm")),
		})
	}
	expiring := attention{}
	err = expiring.addExpiries(r, id, maxConcerns)
	s.Tables = []table{trusted, expiring.table("Expiring", "No credential and no CA of this tenant runs out in the next 30 days.")}
	return err
}

// tenantIDs returns the first tenants that the caller may work in, and how many there are.
// Those that an account names need not exist.
func (r *request) tenantIDs() (ids []string, total int, _ error) {
	if !r.who.Owns(auth.AllTenants) {
		return pageOf(r.who.Tenants, auth.Page{Size: auth.MaxPageSize}), len(r.who.Tenants), nil
	}
	all, err := r.Devices.SearchTenants(r.ctx, r.who, device.Search{Page: auth.Page{Size: auth.MaxPageSize}})
	for _, each := range all.Results {
		ids = append(ids, as[object](each).text("id"))
	}
	return ids, all.Total, err
}

var tenantField = field{member: "tenant", label: "Tenant", kind: text, required: true, load: func(r *request) ([]string, error) {
	ids, _, err := r.tenantIDs()
	return ids, err
}}

// findDocuments lists tenants or devices. Only a search with wildcards reads more than its page.
func (r *request) findDocuments(page auth.Page, get func(id string) (device.Document, error),
	search func(context.Context, device.Search) (device.Found, error), row func(id string, doc object) []cell,
) (found, error) {
	query, wanted := device.Search{Page: page}, strings.TrimSpace(r.at("q"))
	if wanted != "" {
		for _, id := range slices.Compact([]string{r.at("q"), wanted}) {
			if exact, err := get(id); !isAbsent(err) {
				return found{rows: pageOf([][]cell{row(id, as[object](exact.JSON))}, page), total: 1}, err
			}
		}
		if !strings.ContainsAny(wanted, "*?") {
			_, err := search(r.ctx, device.Search{}) // which tells whether it is the tenant that is missing
			return found{}, err
		}
		query.Filters = []string{string(encode(object{"field": encode("/id"), "value": encode(strings.ToValidUTF8(wanted, "?"))}))}
	}
	ctx, cancel := context.WithTimeout(r.ctx, scanTimeout)
	defer cancel()
	hits, err := search(ctx, query)
	if err != nil && query.Filters != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		err = auth.Unavailable.Errorf("a pattern is held against every record, and that took more than %v; search for the exact id", scanTimeout)
	}
	return rowsOf(hits.Results, hits.Total, func(text []byte) []cell {
		doc := as[object](text)
		return row(doc.text("id"), doc)
	}), err
}

func (r *request) recordOf(stored device.Document, update func([]byte, device.IfMatch) (string, error), remove func(device.IfMatch) error) (*record, error) {
	match := device.IfMatch{stored.Version}
	doc, err := decode(stored.JSON)
	return &record{title: stored.ID, version: stored.Version, doc: doc, remove: func() error { return remove(match) }, save: func(doc object) error {
		delete(doc, "status")
		_, err := r.writeDocument(doc, func(text []byte) (string, error) { return update(text, match) })
		return err
	}}, err
}

// writeDocument keeps a tenant or a device to the size that the management API takes back.
func (r *request) writeDocument(doc object, write func([]byte) (string, error)) (string, error) {
	text := encode(doc)
	if len(text) > r.MaxDocumentBytes {
		return "", auth.TooLarge.Errorf("the record would have %d bytes of JSON, and registry.max_body_bytes allows %d", len(text), r.MaxDocumentBytes)
	}
	return write(text)
}

var authorityFields = withOthers(`A JSON object, for "ocsp-revocation-enabled", "ocsp-responder-uri" and the like.`, []string{"subject-dn-bytes"},
	field{member: "cert", label: "Certificate", hint: "The CA's certificate, as PEM or as DER in Base64.", kind: block, use: atCreation, required: true},
	field{member: "id", label: "ID", kind: text, use: readOnly},
	field{member: "subject-dn", label: "Subject", kind: text, use: readOnly},
	field{member: "not-before", label: "Valid from", kind: instant, use: readOnly},
	field{member: "not-after", label: "Valid until", kind: instant, use: readOnly},
	field{member: "algorithm", label: "Algorithm", kind: text, use: readOnly},
	field{member: "public-key", label: "Public key", kind: block, use: readOnly},
	field{member: "auth-id-template", label: "Auth-id template", hint: "Such as {{subject-cn}}. Empty means the whole subject.", kind: text},
	field{member: "auto-provisioning-enabled", label: "Registers unknown devices", hint: "When they first present a certificate of this CA.", kind: flag},
	field{member: "auto-provision-as-gateway", label: "Registers them as gateways", kind: flag},
	field{member: "auto-provisioning-device-id-template", label: "Template of their device ids", kind: text},
)

var authorities = &area{
	path: "ca", noun: "CA", reader: auth.Provisioner, writer: auth.Admin, parent: tenants, scope: []string{"tenant"}, key: []string{"ca"},
	read: func(r *request) (*record, error) {
		rec, err := r.readPart(readTenant, "trusted-ca", "CA", func(ca object) bool { return ca.text("id") == r.at("ca") })
		if err == nil {
			rec.title = rec.doc.text("subject-dn")
		}
		return rec, err
	},
	fields: authorityFields, deletion: "Devices with its certificates can no longer sign in.",
	forms: []form{{
		path: "new-ca", label: "Add CA", done: "The CA is trusted.", subject: fresh, fields: authorityFields,
		submit: func(r *request, _ *record, doc object) (outcome, error) {
			return r.addPart(readTenant, "trusted-ca", doc)
		},
	}},
}
