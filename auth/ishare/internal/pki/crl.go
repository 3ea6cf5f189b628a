package pki

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/credence/credence/auth/internal/egress"
)

const maxCRLBytes = 16 << 20

var issuingDistributionPoint = asn1.ObjectIdentifier{2, 5, 29, 28}

// coverage is the issuing distribution point of RFC 5280, 5.2.5: the part of
// its CA's certificates for which a CRL speaks.
type coverage struct {
	Point struct {
		Names []asn1.RawValue `asn1:"optional,tag:0"`
	} `asn1:"optional,tag:0"`
	OnlyUsers      bool           `asn1:"optional,tag:1"`
	OnlyCAs        bool           `asn1:"optional,tag:2"`
	OnlyReasons    asn1.BitString `asn1:"optional,tag:3"`
	Indirect       bool           `asn1:"optional,tag:4"`
	OnlyAttributes bool           `asn1:"optional,tag:5"`
}

func (c *coverage) includes(certificate *x509.Certificate) bool {
	if c.OnlyUsers && certificate.IsCA || c.OnlyCAs && !certificate.IsCA || c.OnlyReasons.BitLength > 0 || c.Indirect || c.OnlyAttributes {
		return false
	}
	return len(c.Point.Names) == 0 || slices.ContainsFunc(c.Point.Names, func(name asn1.RawValue) bool {
		return slices.Contains(certificate.CRLDistributionPoints, string(name.Bytes))
	})
}

// revocationList is what is kept of a verified CRL.
type revocationList struct {
	coverage               coverage
	serials                map[string]bool
	thisUpdate, nextUpdate time.Time
}

func (r *Revocation) askList(ctx context.Context, url string, certificate, issuer *x509.Certificate) (revoked bool, _ error) {
	list, err := r.lists.Get(ctx, question{url: url, issuer: FingerprintOf(issuer)}, func(ctx context.Context) (*revocationList, time.Duration, error) {
		body, err := r.fetch(ctx, egress.Request{URL: url, MaxReplyBytes: maxCRLBytes})
		if err != nil {
			return nil, 0, err
		}
		list, err := readList(body, issuer)
		if err != nil {
			return nil, 0, err
		}
		maxAge, err := r.freshFor(list.thisUpdate, list.nextUpdate)
		return list, maxAge, err
	})
	if err != nil {
		return false, err
	}
	if !list.coverage.includes(certificate) {
		return false, errors.New("the CRL does not cover the certificate")
	}
	return list.serials[certificate.SerialNumber.Text(16)], nil
}

func readList(body []byte, issuer *x509.Certificate) (*revocationList, error) {
	if block, _ := pem.Decode(body); block != nil && bytes.HasPrefix(body, []byte("-----")) {
		body = block.Bytes
	}
	parsed, err := x509.ParseRevocationList(body)
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(parsed.RawIssuer, issuer.RawSubject) || parsed.CheckSignatureFrom(issuer) != nil {
		return nil, errors.New("the CRL is not signed by the certificate's CA")
	}
	list := &revocationList{serials: map[string]bool{}, thisUpdate: parsed.ThisUpdate, nextUpdate: parsed.NextUpdate}
	for _, extension := range parsed.Extensions {
		switch {
		case extension.Id.Equal(issuingDistributionPoint):
			if _, err := asn1.Unmarshal(extension.Value, &list.coverage); err != nil {
				return nil, fmt.Errorf("the CRL's distribution point: %w", err)
			}
		case extension.Critical: // such as the mark of a delta CRL, which is incomplete
			return nil, fmt.Errorf("the CRL has the unknown critical extension %s", extension.Id)
		}
	}
	for _, entry := range parsed.RevokedCertificateEntries {
		list.serials[entry.SerialNumber.Text(16)] = true
	}
	return list, nil
}
