package console

import (
	"errors"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/ocpi"
)

var partyLines = linesOf(func(value jsontext.Value) string { return as[ocpi.Party](value).String() }, func(line string) (jsontext.Value, error) {
	parts := strings.Split(strings.Join(strings.Fields(line), ""), ":")
	if len(parts) == 2 {
		parts = slices.Insert(parts, 0, "")
	}
	if len(parts) != 3 {
		return nil, errors.New("must look like CPO:NL:EXA or NL:EXA")
	}
	return encode(ocpi.Party{Role: parts[0], CountryCode: parts[1], PartyID: parts[2]}), nil
})

var termsFields = []field{
	{member: "name", label: "Name", hint: "Your own name for the partner.", kind: text, required: true},
	{member: "required_modules", label: "Required modules", hint: "One in each line, such as tariffs or cdrs:RECEIVER.", kind: lines, half: true},
	{member: "expected_roles", label: "Expected roles", hint: "One in each line, such as CPO:NL:EXA. Empty for any.", kind: partyLines, half: true},
	{member: "token_encoding", label: "Token encoding", kind: choice, options: []string{string(ocpi.Auto), string(ocpi.Base64), string(ocpi.Raw)}},
}

var versionField = field{member: "version", label: "OCPI version", hint: "Such as 2.2.1. Leave it empty unless you need a certain one.", kind: text}

var partners = &area{
	path: "partner", noun: "partner", reader: auth.Backend, writer: auth.Admin, key: []string{"id"},
	list: &listing{
		path: "partners", title: "OCPI partners", lead: "The roaming platforms with which this one exchanges tokens.",
		columns: []string{"Partner", "State", "Roles", "Version", "Last rotation"}, filters: []field{searchField("Name, state, role or id")},
		empty: "There is no partner. An administrator invites one, or registers with one that has sent its token A. Both need the setting ocpi.roles.",
		rows:  func(r *request, page auth.Page) (found, error) { return r.partnerSource().sift(r, page) },
	},
	read: func(r *request) (*record, error) {
		p, err := r.OCPI.Get(r.ctx, r.who, r.at("id"))
		return &record{title: p.Name, version: p.Revision(), doc: objectOf(p), save: func(doc object) error {
			return r.OCPI.Update(r.ctx, r.who, p.ID, as[ocpi.Terms](encode(doc)), p.Revision())
		}}, err
	},
	fields: slices.Concat([]field{
		{member: "last_error", label: "Last error", kind: text, use: readOnly},
		{member: "next_attempt", label: "Next attempt", kind: instant, use: readOnly},
		{member: "id", label: "ID", kind: text, use: readOnly},
	}, termsFields, []field{
		{member: "version", label: "OCPI version", kind: text, use: readOnly},
		{member: "versions_url", label: "Versions URL", kind: text, use: readOnly},
		{member: "valid_tokens", label: "Valid tokens", kind: number, use: readOnly},
		{member: "created_at", label: "Added", kind: instant, use: readOnly},
		{member: "expires_at", label: "Token A expires", kind: instant, use: readOnly},
		{member: "rotated_at", label: "Last rotation", kind: instant, use: readOnly},
		{member: "next_rotation", label: "Next rotation", kind: instant, use: readOnly},
	}),
	details: partnerDetails,
	forms: []form{{
		path: "invite-partner", label: "Invite partner", done: "The partner is invited. Give it both of these, by a secure channel.",
		lead: "You get a token A, with which the partner registers here.", subject: fresh, fields: termsFields, submit: createPartner,
	}, {
		path: "register-partner", label: "Register with partner", done: "The registration is done.",
		lead: "Credence calls the partner now, with the token A that it gave you.", subject: fresh, submit: createPartner,
		fields: slices.Concat(termsFields[:1], []field{
			{member: "versions_url", label: "Versions URL", kind: text, required: true},
			{member: "token_a", label: "Token A", kind: secret, required: true},
			versionField,
		}, termsFields[1:]),
	}, {
		path: "rotate-partner", label: "Rotate tokens", done: "The tokens are replaced.", lead: "Credence calls the partner now, and both sides get a new token.",
		offered: func(_ *request, rec *record) bool {
			return slices.Contains([]ocpi.State{ocpi.Unconfirmed, ocpi.Connected, ocpi.Rotating, ocpi.LockedOut}, ocpi.State(rec.doc.text("state")))
		},
		fields: []field{versionField, {member: "leak", label: "Its token has leaked", hint: "End it at once, before the partner has the new one.", kind: flag}},
		submit: func(r *request, _ *record, doc object) (outcome, error) {
			_, err := r.OCPI.Rotate(r.ctx, r.who, r.at("id"), as[ocpi.Rotation](encode(doc)))
			return outcome{}, err
		},
	}, {
		path: "delete-partner", label: "Unregister", done: "The partner's tokens have ended.", danger: true,
		lead:   "Its tokens end at once. Credence tells it, and then forgets it. This cannot be undone.",
		fields: []field{{member: "force", label: "Force", hint: "Forget it even if it cannot be told.", kind: flag}},
		submit: func(r *request, _ *record, doc object) (outcome, error) {
			if kept, err := r.OCPI.Delete(r.ctx, r.who, r.at("id"), doc.flag("force")); kept != nil || err != nil {
				return outcome{}, err
			}
			return outcome{next: "partners"}, nil
		},
	}},
}

func (r *request) partnerSource() source[ocpi.Partner] {
	return source[ocpi.Partner]{r.OCPI.List, r.OCPI.Get, func(p ocpi.Partner) []cell {
		var roles []string
		for _, role := range p.Roles {
			roles = append(roles, role.String())
		}
		return []cell{linked(p.Name, href("partner", "id", p.ID)), partnerBadge(p), tags(roles), plain(p.Version), when(p.RotatedAt)}
	}}
}

func partnerBadge(p ocpi.Partner) cell {
	badge := cell{Text: strings.ReplaceAll(string(p.State), "_", " "), Tone: neutral}
	switch {
	case p.State == ocpi.LockedOut || p.State == ocpi.Expired:
		badge.Tone = bad
	case p.LastError != "" || p.State == ocpi.Unregistered:
		badge.Tone = warning
	case p.State == ocpi.Connected:
		badge.Tone = good
	}
	return badge
}

func createPartner(r *request, _ *record, doc object) (outcome, error) {
	created, err := r.OCPI.Create(r.ctx, r.who, as[ocpi.Draft](encode(doc)))
	result := outcome{next: href("partner", "id", created.ID)}
	if created.TokenA != "" {
		result.secrets = []fact{{"Versions URL", plain(created.VersionsURL)}, {"Token A", plain(created.TokenA)}}
	}
	return result, err
}

func partnerDetails(_ *request, rec *record, s *screen) error {
	p := as[ocpi.Partner](encode(rec.doc))
	s.Lead, s.Facts = p.Advice, slices.Insert(s.Facts, 0, fact{"State", partnerBadge(p)})
	const pending = "They appear once the partner has registered."
	roles := table{Title: "Its roles", Columns: []string{"Role", "Business", "Website"}, Empty: pending}
	for _, role := range p.Roles {
		roles.Rows = append(roles.Rows, []cell{plain(role.String()), plain(role.BusinessDetails.Name), plain(role.BusinessDetails.Website)})
	}
	endpoints := table{Title: "Its endpoints", Columns: []string{"Module", "Role", "URL"}, Empty: pending}
	for _, e := range p.Endpoints {
		endpoints.Rows = append(endpoints.Rows, []cell{plain(e.Identifier), plain(e.Role), plain(e.URL)})
	}
	s.Tables = []table{roles, endpoints}
	return nil
}
