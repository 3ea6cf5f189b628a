package dn

import (
	"crypto/x509"
	"fmt"
	"strings"
)

const (
	oidDomainComponent = "0.9.2342.19200300.100.1.25"
	oidEmail           = "1.2.840.113549.1.9.1"

	// maxOIDLength bounds a dotted OID, whose arcs are parsed as big numbers.
	maxOIDLength = 128
)

// rfc2253Keywords names the only types that are written as a keyword. It is part of the key format.
var rfc2253Keywords = map[string]string{
	"2.5.4.3": "CN", "2.5.4.6": "C", "2.5.4.7": "L", "2.5.4.8": "ST", "2.5.4.9": "STREET",
	"2.5.4.10": "O", "2.5.4.11": "OU", oidDomainComponent: "DC", "0.9.2342.19200300.100.1.1": "UID",
}

// oids maps the upper-case keywords of Java, OpenSSL, Windows and LDAP to their types.
var oids = func() map[string]string {
	table := make(map[string]string)
	for oid, keywords := range map[string]string{
		"2.5.4.3":                   "CN commonName",
		"2.5.4.4":                   "SN surname",
		"2.5.4.5":                   "serialNumber",
		"2.5.4.6":                   "C countryName",
		"2.5.4.7":                   "L localityName",
		"2.5.4.8":                   "ST S stateOrProvinceName",
		"2.5.4.9":                   "STREET streetAddress",
		"2.5.4.10":                  "O organizationName",
		"2.5.4.11":                  "OU organizationalUnitName",
		"2.5.4.12":                  "T title",
		"2.5.4.13":                  "description",
		"2.5.4.15":                  "businessCategory",
		"2.5.4.16":                  "postalAddress",
		"2.5.4.17":                  "postalCode",
		"2.5.4.18":                  "postOfficeBox POBox",
		"2.5.4.20":                  "telephoneNumber",
		"2.5.4.41":                  "name",
		"2.5.4.42":                  "GN G givenName",
		"2.5.4.43":                  "I initials",
		"2.5.4.44":                  "generation generationQualifier",
		"2.5.4.45":                  "x500UniqueIdentifier",
		"2.5.4.46":                  "DNQ dnQualifier",
		"2.5.4.65":                  "pseudonym",
		"2.5.4.72":                  "role",
		"2.5.4.97":                  "organizationIdentifier",
		"0.9.2342.19200300.100.1.1": "UID userId",
		"0.9.2342.19200300.100.1.3": "mail rfc822Mailbox",
		oidDomainComponent:          "DC domainComponent",
		oidEmail:                    "E email emailAddress",
		"1.2.840.113549.1.9.2":      "unstructuredName",
		"1.2.840.113549.1.9.8":      "unstructuredAddress",
		"1.3.6.1.4.1.42.2.11.2.1":   "IP",
		"1.3.6.1.4.1.311.60.2.1.1":  "jurisdictionL jurisdictionLocalityName",
		"1.3.6.1.4.1.311.60.2.1.2":  "jurisdictionST jurisdictionStateOrProvinceName",
		"1.3.6.1.4.1.311.60.2.1.3":  "jurisdictionC jurisdictionCountryName",
	} {
		for keyword := range strings.FieldsSeq(keywords) {
			table[strings.ToUpper(keyword)] = oid
		}
	}
	return table
}()

// resolve returns the dotted OID, without leading zeros, of a keyword or an OID.
func resolve(keyword string) (string, error) {
	if len(keyword) > maxOIDLength {
		return "", fmt.Errorf("an attribute type is longer than %d bytes", maxOIDLength)
	}
	upper := strings.ToUpper(keyword)
	if oid, known := oids[upper]; known {
		return oid, nil
	}
	oid, err := x509.ParseOID(strings.TrimPrefix(upper, "OID."))
	if err != nil {
		return "", fmt.Errorf("%q is neither a known attribute keyword nor an OID such as 2.5.4.3", keyword)
	}
	return oid.String(), nil
}
