package console

import (
	"context"
	"slices"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/device"
)

var deviceFields = withOthers(`A JSON object, for "defaults", "command-endpoint", the message mappers and "authorities".`, nil,
	field{member: "id", label: "Device ID", hint: "Leave it empty to have one generated.", kind: text, use: atCreation},
	enabledField,
	field{member: "via", label: "Gateways", hint: "The devices that may speak for it, one in each line.", kind: lines, half: true},
	field{member: "viaGroups", label: "Gateway groups", hint: "The groups that may speak for it, one in each line.", kind: lines, half: true},
	field{member: "memberOf", label: "Member of", hint: "For a gateway: its groups, one in each line.", kind: lines},
	field{member: "status/created", label: "Registered", kind: instant, use: readOnly},
	field{member: "status/updated", label: "Changed", kind: instant, use: readOnly},
	field{member: "status/last-user", label: "Last written by", kind: text, use: readOnly},
	extField,
)

var extField = field{member: "ext", label: "Extension", hint: "Any JSON object of your own.", kind: freeForm}

var devices = &area{
	path: "device", noun: "device", reader: auth.Provisioner, writer: auth.Provisioner, parent: tenants, scope: []string{"tenant"}, key: []string{"device"},
	list: &listing{
		path: "devices", title: "Devices", lead: "The machines that sign in to an adapter. Each one's page has its credentials.",
		columns: []string{"Device", "State", "Gateways", "Registered"}, filters: []field{tenantField, searchField("Device ID, or a pattern with * and ?")},
		empty:     "This tenant has no devices. Add one here, or load a factory's list with the command credence import.",
		unmatched: "No device has that id. For a part of an id, put * around it. The sign-in check finds a device by its auth-id.",
		prepare:   chooseTenant,
		rows: func(r *request, page auth.Page) (found, error) {
			tenant := r.at("tenant")
			if tenant == "" {
				return found{}, auth.NotFound.Errorf("devices belong to a tenant, and this account has none; an administrator can add one")
			}
			return r.findDocuments(page, func(id string) (device.Document, error) {
				return r.Devices.Device(r.ctx, r.who, tenant, id)
			}, func(ctx context.Context, search device.Search) (device.Found, error) {
				return r.Devices.SearchDevices(ctx, r.who, tenant, search)
			}, func(id string, d object) []cell {
				return []cell{
					linked(id, href("device", "tenant", tenant, "device", id)), enabledBadge(d.enabled()),
					tags(slices.Concat(d.texts("via"), d.texts("viaGroups"))), when(d.time("status/created")),
				}
			})
		},
	},
	read: func(r *request) (*record, error) {
		tenant := r.at("tenant")
		stored, err := r.Devices.Device(r.ctx, r.who, tenant, r.at("device"))
		if err != nil {
			return nil, err
		}
		return r.recordOf(stored, func(text []byte, match device.IfMatch) (string, error) {
			return r.Devices.UpdateDevice(r.ctx, r.who, tenant, stored.ID, text, match)
		}, func(match device.IfMatch) error {
			return r.Devices.DeleteDevice(r.ctx, r.who, tenant, stored.ID, match)
		})
	},
	fields: deviceFields, details: listCredentials, deletion: "Its credentials go with it.",
	forms: []form{{
		path: "new-device", label: "Add device", done: "The device is added. It needs credentials to sign in.", subject: fresh, fields: deviceFields,
		submit: func(r *request, _ *record, doc object) (outcome, error) {
			tenant, id := r.at("tenant"), doc.take("id")
			created, err := r.writeDocument(doc, func(text []byte) (string, error) {
				created, err := r.Devices.CreateDevice(r.ctx, r.who, tenant, id, text)
				return created.ID, err
			})
			return outcome{next: href("device", "tenant", tenant, "device", created)}, err
		},
	}},
}

// chooseTenant gives a page that names no tenant the caller's first.
func chooseTenant(r *request, _ *screen) error {
	if r.at("tenant") != "" {
		return nil
	}
	ids, _, err := r.tenantIDs()
	for _, id := range ids {
		if _, err := r.Devices.Tenant(r.ctx, r.who, id); !isAbsent(err) {
			r.query.Set("tenant", id)
			return err
		}
	}
	return err
}

var claimFields = []field{
	tenantField,
	{member: "type", label: "Type", kind: text, required: true, initial: typePassword, options: standardTypes},
	{member: "auth-id", label: "Auth-id", kind: text, required: true},
	{member: "for", label: "As a gateway for", kind: text},
}

// explain walks an adapter's steps. It trims nothing, since a stray space may be the answer.
func explain(r *request) (err error) {
	s := &screen{
		Title: "Why can't this device sign in?",
		Lead:  "Enter what the device presents. The check takes an adapter's steps, and stops at the first that fails. It changes nothing.",
	}
	if err := r.who.Need(auth.Provisioner); err != nil {
		return err
	}
	if err := chooseTenant(r, s); err != nil {
		return err
	}
	if s.Search, err = r.search("explain", "Check", claimFields); err != nil {
		return err
	}
	if !r.query.Has("auth-id") {
		return r.show(s)
	}
	claim := device.Claim{Tenant: r.at("tenant"), Type: r.at("type"), AuthID: r.at("auth-id"), For: r.at("for")}
	x, err := r.Devices.Explain(r.ctx, r.who, claim)
	if err != nil {
		return r.refuse(s, err)
	}
	steps := table{
		Title: "Every step passes", Columns: []string{"Step", "Result", "Finding"},
		Note: "What is left is the secret that the device presents, which the adapter compares, and a reply that the adapter has cached.",
	}
	if x.Failed != "" {
		steps.Title, steps.Note = "It fails at the step “"+x.Failed+"”", ""
	}
	for _, step := range x.Steps {
		result := cell{Text: "passes", Tone: good}
		if step.Name == x.Failed {
			result = cell{Text: "fails", Tone: bad}
		} else if !step.Passed {
			result = cell{Text: "not usable", Tone: warning}
		}
		steps.Rows = append(steps.Rows, []cell{plain(step.Name), result, plain(step.Finding)})
	}
	if x.AuthID != "" {
		steps.Actions = []link{
			{Text: "Open the device", Href: href("device", "tenant", x.Tenant, "device", x.DeviceID)},
			{Text: "Open the credential", Href: credentialPage(x.Tenant, x.DeviceID, claim.Type, x.AuthID)},
		}
	} else if x.Tenant != "" {
		steps.Actions = []link{{Text: "Open the tenant", Href: href("tenant", "tenant", x.Tenant)}}
	}
	s.Tables = []table{steps}
	return r.show(s)
}
