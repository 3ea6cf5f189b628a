package pki

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
)

// keywords spells attribute types as iSHARE's registries do.
var keywords = map[string]string{
	"2.5.4.3": "CN", "2.5.4.4": "SN", "2.5.4.5": "SERIALNUMBER", "2.5.4.6": "C", "2.5.4.7": "L", "2.5.4.8": "ST",
	"2.5.4.9": "STREET", "2.5.4.10": "O", "2.5.4.11": "OU", "2.5.4.12": "T", "2.5.4.15": "businessCategory",
	"2.5.4.17": "postalCode", "2.5.4.42": "G", "2.5.4.97": "organizationIdentifier",
	"0.9.2342.19200300.100.1.25": "DC", "1.2.840.113549.1.9.1": "E",
}

// SubjectName returns every attribute of the subject as a satellite takes them:
// last first, with plain values, joined by a comma and a space.
//
// That form has no escapes, so a value such as "x, O=Other" would pass for two
// attributes. exact is false if the name could be that of another subject.
func SubjectName(certificate *x509.Certificate) (name string, exact bool) {
	exact = len(certificate.Subject.Names) > 0
	var attributes []string
	for _, attribute := range slices.Backward(certificate.Subject.Names) {
		oid, value := attribute.Type.String(), fmt.Sprint(attribute.Value)
		exact = exact && !strings.ContainsAny(value, "=*\x00")
		attributes = append(attributes, cmp.Or(keywords[oid], "OID."+oid)+"="+value)
	}
	return strings.Join(attributes, ", "), exact
}
