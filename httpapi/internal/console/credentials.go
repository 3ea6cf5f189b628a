package console

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/device"
)

const (
	typePassword    = "hashed-password"
	typePSK         = "psk"
	typeCertificate = "x509-cert"
	typePublicKey   = "rpk"

	generatedHint = "Leave it empty to have one generated, which is shown once."
	instantHint   = "Such as 2030-01-31T18:00:00Z. Empty for no limit."
)

var standardTypes = []string{typePassword, typePSK, typeCertificate, typePublicKey}

var secretFields = []field{
	enabledField,
	{member: "not-before", label: "Valid from", hint: instantHint, kind: instant, half: true},
	{member: "not-after", label: "Valid until", hint: instantHint, kind: instant, half: true},
	{member: "comment", label: "Comment", kind: text},
}

// material is what a secret of some type consists of. The empty type stands for all that are not standard.
var material = []struct {
	typ, path, noun string
	fields          []field
}{
	{typePassword, "password", "password", []field{{member: "pwd-plain", label: "Password", hint: generatedHint, kind: secret, generate: rand.Text}}},
	{typePSK, "psk", "pre-shared key", []field{{member: "key", label: "Key, in Base64", hint: generatedHint, kind: secret, generate: newKey}}},
	{typePublicKey, "public-key", "public key", []field{
		{member: "key", label: "Public key", hint: "As PEM, or as DER in Base64.", kind: publicKey, required: true},
		{member: "algorithm", label: "Algorithm", kind: choice, options: []string{"EC", "RSA"}},
	}},
	{"", "custom", "custom secret", []field{
		{member: "material", label: "Secret", hint: "A JSON object with the members that your adapter reads.", kind: kind{"block", nil, freeForm.parse}},
	}},
}

func newKey() string {
	key := make([]byte, 32)
	_, _ = rand.Read(key) // never fails
	return base64.StdEncoding.EncodeToString(key)
}

var credentials = &area{
	path: "credential", noun: "credential", reader: auth.Provisioner, writer: auth.Provisioner,
	parent: devices, scope: []string{"tenant", "device"}, key: []string{"type", "auth-id"},
	read: readCredential, details: listSecrets, forms: credentialForms(), deletion: "The device can no longer sign in with any of its secrets.",
	fields: []field{
		enabledField,
		{member: "type", label: "Type", kind: text, use: readOnly},
		{member: "comment", label: "Comment", kind: text},
		extField,
	},
}

var secrets = &area{
	path: "secret", noun: "secret", reader: auth.Provisioner, writer: auth.Provisioner,
	parent: credentials, scope: credentials.keys(), key: []string{"secret"},
	read: func(r *request) (*record, error) {
		rec, err := r.readPart(readCredential, "secrets", "secret", func(s object) bool { return s.text("id") == r.at("secret") })
		if err == nil {
			rec.title = fmt.Sprintf("secret %d of %s", rec.number, r.at("auth-id"))
		}
		return rec, err
	},
	details: func(_ *request, rec *record, s *screen) error {
		s.Facts[0].Value = validity(rec.doc) // in place of "enabled", which an expired one is too
		return nil
	},
	fields: secretFields, forms: secretForms(), deletion: "The device can no longer sign in with it. The last secret goes only with its credential.",
}

// readCredentials returns a device's whole set, as the member "credentials" of a record.
func readCredentials(r *request) (*record, error) {
	tenant := r.at("tenant")
	stored, err := r.Devices.Credentials(r.ctx, r.who, tenant, r.at("device"))
	return &record{version: stored.Version, doc: object{"credentials": stored.JSON}, save: func(doc object) error {
		_, err := r.Devices.SetCredentials(r.ctx, r.who, tenant, stored.ID, doc["credentials"], device.IfMatch{stored.Version})
		return err
	}}, err
}

func readCredential(r *request) (*record, error) {
	return r.findCredential(r.at("type"), r.at("auth-id"))
}

func (r *request) findCredential(typ, authID string) (*record, error) {
	rec, err := r.readPart(readCredentials, "credentials", "credential", func(c object) bool {
		return c.text("type") == typ && c.text("auth-id") == authID
	})
	if err == nil {
		rec.title = authID
	}
	return rec, err
}

func credentialPage(tenant, deviceID, typ, authID string) string {
	return href("credential", "tenant", tenant, "device", deviceID, "type", typ, "auth-id", authID)
}

func credentialForms() (forms []form) {
	for _, m := range material {
		head := []field{{member: "auth-id", label: "Auth-id", hint: "The name that the device presents, without @ and the tenant.", kind: text, required: true}}
		if m.typ == "" {
			head = slices.Insert(head, 0, field{member: "type", label: "Type", kind: text, required: true})
		}
		forms = append(forms, form{
			path: "new-" + m.path + "-credential", label: "Add " + m.noun, done: "The credential is added.", subject: fresh,
			fields: slices.Concat(head, m.fields, secretFields[1:]),
			submit: func(r *request, _ *record, doc object) (outcome, error) {
				c := object{"type": encode(cmp.Or(m.typ, doc.take("type"))), "auth-id": encode(doc.take("auth-id"))}
				if _, err := r.findCredential(c.text("type"), c.text("auth-id")); err == nil {
					return outcome{}, auth.Conflict.Errorf(`member "auth-id" is this device's already; to give it another secret, open that credential`)
				}
				c["secrets"] = encode([]object{secretOf(doc)})
				return r.addPart(readCredentials, "credentials", c)
			},
		})
	}
	return slices.Insert(forms, 2, form{
		path: "new-certificate-credential", label: "Add certificate", done: "The credential is added.", subject: fresh,
		lead: "Give either the certificate or its subject. The tenant must trust the CA that issued it.",
		fields: []field{
			{member: "cert", label: "Certificate", hint: "As PEM, or as DER in Base64. Its subject and its validity are taken.", kind: block},
			{member: "auth-id", label: "Subject", hint: "Such as CN=sensor-1,O=Acme.", kind: text},
		},
		submit: func(r *request, _ *record, doc object) (outcome, error) {
			if doc["type"] = encode(typeCertificate); doc["cert"] == nil {
				doc["secrets"] = encode([]object{{}})
			}
			return r.addPart(readCredentials, "credentials", doc)
		},
	})
}

func secretForms() (forms []form) {
	for _, m := range material {
		forms = append(forms, form{
			path: "new-" + m.path + "-secret", label: "Add " + m.noun, done: "The secret is added.", subject: fresh,
			lead:   "The device may sign in with any secret that is valid. Delete the old one once it has the new one.",
			fields: slices.Concat(m.fields, secretFields[1:]),
			offered: func(r *request, _ *record) bool {
				return r.at("type") == m.typ || m.typ == "" && !slices.Contains(standardTypes, r.at("type"))
			},
			submit: func(r *request, _ *record, doc object) (outcome, error) {
				return r.addPart(readCredential, "secrets", secretOf(doc))
			},
		})
	}
	return forms
}

// secretOf puts the members of a custom secret beside the common ones.
func secretOf(doc object) object {
	merged := object{}
	maps.Copy(merged, as[object](doc["material"]))
	delete(doc, "material")
	maps.Copy(merged, doc)
	return merged
}

func listCredentials(r *request, _ *record, s *screen) error {
	set, err := readCredentials(r)
	t := table{
		Title: "Credentials", Actions: r.area("credential").offers(r, nil), Columns: []string{"Auth-id", "Type", "State", "Secrets"},
		Empty: "It has none. Add one, unless the device only speaks through a gateway.",
	}
	for _, c := range set.doc.parts("credentials") {
		state, all := enabledBadge(c.enabled()), c.parts("secrets")
		if c.enabled() && !slices.ContainsFunc(all, func(each object) bool { return validity(each).Tone != bad }) {
			state = cell{Text: "no valid secret", Tone: bad}
		}
		t.Rows = append(t.Rows, []cell{
			linked(c.text("auth-id"), credentialPage(r.at("tenant"), r.at("device"), c.text("type"), c.text("auth-id"))),
			plain(c.text("type")), state, plain(grouped(len(all))),
		})
	}
	s.Tables = []table{t}
	return err
}

func listSecrets(r *request, rec *record, s *screen) error {
	a := r.area("secret")
	t := table{Title: "Secrets", Actions: a.offers(r, nil), Columns: []string{"Secret", "State", "Valid from", "Valid until", "Comment"}}
	for i, each := range rec.doc.parts("secrets") {
		t.Rows = append(t.Rows, []cell{
			linked(fmt.Sprint("secret ", i+1), r.carry(a.path, a.scope, "secret", each.text("id"))), validity(each),
			when(each.time("not-before")), when(each.time("not-after")), plain(each.text("comment")),
		})
	}
	s.Actions = slices.Insert(s.Actions, 0, link{Text: "Check sign-in", Href: r.carry("explain", []string{"tenant", "type", "auth-id"})})
	s.Tables = []table{t}
	return nil
}

// validity is the state of a secret or a CA.
func validity(o object) cell {
	switch now, end := time.Now(), o.time("not-after"); {
	case !o.enabled():
		return enabledBadge(false)
	case o.time("not-before").After(now):
		return cell{Text: "not valid yet", Tone: bad}
	case !end.IsZero() && end.Before(now.Add(horizon)):
		return expiryBadge(end)
	}
	return cell{Text: "valid", Tone: good}
}
