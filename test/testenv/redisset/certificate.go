package redisset

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"os"
	"time"
)

// secure gives the set one self-signed certificate, for its servers and their clients alike.
func (s *Set) secure() error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		DNSNames: []string{ServerName}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	template.Subject.CommonName = ServerName
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return err
	}
	key, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return err
	}
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	pair, err := tls.X509KeyPair(text, text)
	if err != nil {
		return err
	}
	s.TLS = &tls.Config{ServerName: ServerName, RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{pair}}
	s.TLS.RootCAs.AddCert(pair.Leaf)
	return os.WriteFile(s.PEMFile, text, 0o600)
}
