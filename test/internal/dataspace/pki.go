// Package dataspace is a throw-away iSHARE data space: a PKI, parties that sign
// assertions, and a satellite. It shares no code or type with Credence's own, and
// builds its JSON from maps so that tests can bend any member.
package dataspace

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// RSA keys are slow to make, so certificates share these.
var (
	PartyKey     = sync.OnceValue(newRSAKey)
	ServiceKey   = sync.OnceValue(newRSAKey)
	SatelliteKey = sync.OnceValue(newRSAKey)
)

func newRSAKey() crypto.Signer { return must(rsa.GenerateKey(rand.Reader, 2048)) }

// NewECKey returns a key that is quick to make.
func NewECKey() crypto.Signer { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// Certificate is a certificate with its key.
type Certificate struct {
	*x509.Certificate
	Key    crypto.Signer
	Parent *Certificate // nil for a root
}

// Edit changes a certificate before it is signed.
type Edit = func(*x509.Certificate)

// NewRoot returns a self-signed CA.
func NewRoot(name string, edits ...Edit) *Certificate {
	return (*Certificate)(nil).NewCA(name, edits...)
}

// NewCA returns a CA below c.
func (c *Certificate) NewCA(name string, edits ...Edit) *Certificate {
	return c.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IsCA: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	}, NewECKey(), edits)
}

// Party is a party with its seal.
type Party struct {
	*Certificate
	ID string
}

// NewParty returns a party with a seal like those of the official test PKI: for
// non-repudiation alone, and not for TLS servers.
func (c *Certificate) NewParty(id string, key crypto.Signer, edits ...Edit) Party {
	return Party{ID: id, Certificate: c.sign(&x509.Certificate{
		Subject:  pkix.Name{Country: []string{"NL"}, CommonName: "Example Logistics", SerialNumber: id},
		KeyUsage: x509.KeyUsageContentCommitment, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageEmailProtection},
	}, key, edits)}
}

func (c *Certificate) sign(template *x509.Certificate, key crypto.Signer, edits []Edit) *Certificate {
	template.BasicConstraintsValid = true
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().AddDate(0, 0, 7)
	for _, edit := range edits {
		edit(template)
	}
	issuer := c
	if c == nil {
		issuer = &Certificate{Certificate: template, Key: key}
	}
	der := must(x509.CreateCertificate(rand.Reader, template, issuer.Certificate, key.Public(), issuer.Key))
	return &Certificate{Certificate: must(x509.ParseCertificate(der)), Key: key, Parent: c}
}

// X5C returns the chain from c to its root.
func (c *Certificate) X5C() (chain []string) {
	for ; c != nil; c = c.Parent {
		chain = append(chain, base64.StdEncoding.EncodeToString(c.Raw))
	}
	return chain
}

// Fingerprint returns the SHA-256 in upper-case hex.
func (c *Certificate) Fingerprint() string { return fmt.Sprintf("%X", sha256.Sum256(c.Raw)) }

// Save writes the chain and the key to name.pem and name.key in dir.
func (c *Certificate) Save(dir, name string) (certFile, keyFile string) {
	var chain []byte
	for link := c; link != nil; link = link.Parent {
		chain = append(chain, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: link.Raw})...)
	}
	certFile, keyFile = filepath.Join(dir, name+".pem"), filepath.Join(dir, name+".key")
	check(os.WriteFile(certFile, chain, 0o600))
	check(os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(c.Key))}), 0o600))
	return certFile, keyFile
}
