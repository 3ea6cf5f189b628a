// Package pki judges the certificate that signed an assertion: its fitness, its
// path to the trusted list, and its revocation.
package pki

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
)

// Fingerprint is the SHA-256 of a certificate's DER.
type Fingerprint [sha256.Size]byte

// FingerprintOf returns a certificate's fingerprint.
func FingerprintOf(certificate *x509.Certificate) Fingerprint { return sha256.Sum256(certificate.Raw) }

// ParseFingerprint reads hex digits of either case, with or without colons.
func ParseFingerprint(text string) (Fingerprint, bool) {
	digest, err := hex.DecodeString(strings.ReplaceAll(strings.TrimSpace(text), ":", ""))
	if err != nil || len(digest) != sha256.Size {
		return Fingerprint{}, false
	}
	return Fingerprint(digest), true
}

func (f Fingerprint) String() string { return hex.EncodeToString(f[:]) }

// TrustedList holds each listed CA, and whether it is both valid and granted.
type TrustedList map[Fingerprint]bool

// ReadFile returns the certificates of a PEM file, of which there is at least one.
func ReadFile(path string) ([]*x509.Certificate, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var certificates []*x509.Certificate
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("certificate %d of %q: %w", len(certificates)+1, path, err)
		}
		certificates = append(certificates, certificate)
	}
	if len(certificates) == 0 {
		return nil, fmt.Errorf("%q holds no PEM certificate", path)
	}
	return certificates, nil
}

// CheckValidity returns an error outside the certificate's period of validity.
func CheckValidity(certificate *x509.Certificate, now time.Time) error {
	switch {
	case now.After(certificate.NotAfter):
		return fmt.Errorf("the certificate expired on %s", certificate.NotAfter.UTC().Format(time.RFC3339))
	case now.Before(certificate.NotBefore):
		return fmt.Errorf("the certificate is not valid before %s", certificate.NotBefore.UTC().Format(time.RFC3339))
	}
	return nil
}

// CheckSigner returns an error unless the certificate may sign a JWT now.
func CheckSigner(certificate *x509.Certificate, now time.Time) error {
	if err := CheckValidity(certificate, now); err != nil {
		return err
	}
	switch usage := certificate.KeyUsage; {
	case certificate.IsCA || usage&(x509.KeyUsageCertSign|x509.KeyUsageCRLSign) != 0:
		return errors.New("the certificate is that of a CA, which may not sign an assertion")
	// Many eIDAS seals have only the second, which Go calls content commitment.
	case usage&(x509.KeyUsageDigitalSignature|x509.KeyUsageContentCommitment) == 0:
		return errors.New("the certificate's key usage has neither digitalSignature nor nonRepudiation")
	}
	return nil
}

// qcStatements marks a qualified certificate (RFC 3739). It may be critical, and
// restricts nothing that matters here.
var qcStatements = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 3}

// Path returns the chain from leaf to the highest listed CA that it reaches
// through the authorities, each link verified. A listed CA that is not valid and
// granted spoils every chain, whether it stands below a good one or above.
func Path(leaf *x509.Certificate, authorities []*x509.Certificate, list TrustedList, now time.Time) ([]*x509.Certificate, error) {
	options := x509.VerifyOptions{
		Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool(), CurrentTime: now,
		// Seals carry all sorts of extended key usages, and iSHARE asks for none.
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny},
	}
	anchored := false
	for _, authority := range authorities {
		if !authority.IsCA {
			continue
		}
		options.Intermediates.AddCert(authority)
		if _, listed := list[FingerprintOf(authority)]; listed {
			options.Roots.AddCert(authority)
			anchored = true
		}
	}
	if !anchored {
		return nil, errors.New("the certificate is not trusted: x5c has no CA that is on the trusted list; send the whole chain")
	}
	seal := *leaf
	seal.UnhandledCriticalExtensions = slices.DeleteFunc(slices.Clone(leaf.UnhandledCriticalExtensions), qcStatements.Equal)
	chains, err := seal.Verify(options)
	if err != nil {
		return nil, fmt.Errorf("the certificate is not trusted: %s", explain(err))
	}
	for _, chain := range chains {
		for i, certificate := range chain {
			issuer := chain[min(i+1, len(chain)-1)]
			for _, fingerprint := range possibleFingerprints(certificate, issuer) {
				if granted, listed := list[fingerprint]; listed && !granted {
					return nil, fmt.Errorf("the certificate is not trusted: the trusted list does not have its CA %s as valid and granted", fingerprint)
				}
			}
		}
	}
	return slices.MaxFunc(chains, func(a, b []*x509.Certificate) int { return len(a) - len(b) }), nil
}

// explain leaves out the library's own text, which quotes names that the sender chose.
func explain(err error) string {
	if _, unhandled := errors.AsType[x509.UnhandledCriticalExtension](err); unhandled {
		return "its chain has an unknown critical extension"
	}
	invalid, ok := errors.AsType[x509.CertificateInvalidError](err)
	switch {
	case !ok:
		return "no chain of good signatures leads from it to a CA on the trusted list"
	case invalid.Reason == x509.Expired:
		return "a CA of its chain has expired, or is not valid yet"
	}
	return "its chain breaks a constraint of one of its CAs"
}
