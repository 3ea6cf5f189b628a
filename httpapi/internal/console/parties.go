package console

import (
	"slices"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/ishare"
)

const blockLead = "Its tokens end for good, and it gets no new one under any of its ids."

var parties = &area{
	path: "party", noun: "party", reader: auth.Admin, writer: auth.Admin, key: []string{"id"},
	list: &listing{
		path: "parties", title: "iSHARE parties", lead: "The parties that have been given a token, or are blocked. The satellite decides who may join.",
		columns: []string{"Party", "State", "Name", "Last token"}, filters: []field{searchField("Party ID, name or state")},
		empty: "No party has asked for a token. One appears here with its first, and can be blocked before that.",
		prepare: func(r *request, s *screen) error {
			if r.IShare.Configured() != nil {
				s.Lead = "This server gives no iSHARE tokens until it has the settings ishare.party_id, ishare.cert_file, ishare.key_file and ishare.satellite."
			}
			return nil
		},
		rows: func(r *request, page auth.Page) (found, error) {
			return source[ishare.Party]{r.IShare.ListParties, r.IShare.GetParty, func(p ishare.Party) []cell {
				return []cell{linked(p.ID, href("party", "id", p.ID)), blockedBadge(p.Blocked), plain(p.Name), when(p.LastSeen)}
			}}.sift(r, page)
		},
	},
	read: func(r *request) (*record, error) {
		p, err := r.IShare.GetParty(r.ctx, r.who, r.at("id"))
		// The block is all that a person sets, so it serves as the version.
		return &record{
			title: p.ID, version: blockedBadge(p.Blocked).Text, doc: objectOf(p),
			remove: func() error { return r.IShare.DeleteParty(r.ctx, r.who, p.ID) },
		}, err
	},
	fields: []field{
		{member: "name", label: "Name", kind: text, use: readOnly},
		{member: "also_known_as", label: "Also known as", kind: lines, use: readOnly},
		{member: "certificate_subject", label: "Certificate", kind: text, use: readOnly},
		{member: "certificate_sha256", label: "Its SHA-256", kind: block, use: readOnly},
		{member: "first_seen", label: "First token", kind: instant, use: readOnly},
		{member: "last_seen", label: "Last token", kind: instant, use: readOnly},
	},
	details: func(_ *request, rec *record, s *screen) error {
		s.Facts = slices.Insert(s.Facts, 0, fact{"State", blockedBadge(rec.doc.flag("blocked"))})
		return nil
	},
	deletion: "Its tokens end, and a block is lifted. It appears again with its next token.",
	forms: []form{{
		path: "new-block", label: "Block a party", lead: blockLead, done: "The party is blocked.", subject: fresh,
		fields: []field{{member: "id", label: "Party ID", hint: "Such as EU.EORI.NL000000001.", kind: text, required: true}},
		submit: func(r *request, _ *record, doc object) (outcome, error) { return r.setBlocked(doc.text("id"), true) },
	}, {
		path: "block-party", label: "Block", lead: blockLead, done: "The party is blocked.", danger: true,
		offered: func(_ *request, rec *record) bool { return !rec.doc.flag("blocked") },
		submit:  func(r *request, _ *record, _ object) (outcome, error) { return r.setBlocked(r.at("id"), true) },
	}, {
		path: "unblock-party", label: "Unblock", lead: "It may ask for tokens again. Its earlier ones stay invalid.", done: "The party is unblocked.",
		offered: func(_ *request, rec *record) bool { return rec.doc.flag("blocked") },
		submit:  func(r *request, _ *record, _ object) (outcome, error) { return r.setBlocked(r.at("id"), false) },
	}},
}

func (r *request) setBlocked(id string, blocked bool) (outcome, error) {
	return outcome{next: href("party", "id", id)}, r.IShare.SetBlocked(r.ctx, r.who, id, blocked)
}

func blockedBadge(blocked bool) cell {
	if blocked {
		return cell{Text: "blocked", Tone: bad}
	}
	return cell{Text: "allowed", Tone: good}
}
