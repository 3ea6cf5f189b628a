package pki

import (
	"context"
	"crypto/x509"
	"errors"
	"net/http"
	"slices"
	"time"

	"golang.org/x/crypto/ocsp"

	"github.com/credence/credence/auth/internal/egress"
)

const maxOCSPBytes = 64 << 10

func (r *Revocation) askResponder(ctx context.Context, url string, certificate, issuer *x509.Certificate) (revoked bool, _ error) {
	key := question{url: url, issuer: FingerprintOf(issuer), subject: FingerprintOf(certificate)}
	return r.answers.Get(ctx, key, func(ctx context.Context) (bool, time.Duration, error) {
		request, err := ocsp.CreateRequest(certificate, issuer, nil)
		if err != nil {
			return false, 0, err
		}
		body, err := r.fetch(ctx, egress.Request{
			Method: http.MethodPost, URL: url, Body: request, MaxReplyBytes: maxOCSPBytes,
			Header: http.Header{"Content-Type": {"application/ocsp-request"}},
		})
		if err != nil {
			return false, 0, err
		}
		answer, err := readAnswer(body, certificate, issuer, r.now())
		if err != nil {
			return false, 0, err
		}
		maxAge, err := r.freshFor(answer.ThisUpdate, answer.NextUpdate)
		return answer.Status == ocsp.Revoked, maxAge, err
	})
}

// readAnswer checks the signer itself (RFC 6960, 4.2.2.2). Given the issuer, the
// library would let any certificate of that CA vouch for any other, and would
// refuse an answer that encloses the CA's own.
func readAnswer(der []byte, certificate, issuer *x509.Certificate, now time.Time) (*ocsp.Response, error) {
	answer, err := ocsp.ParseResponseForCert(der, certificate, nil)
	if err != nil {
		return nil, err
	}
	if answer.CheckSignatureFrom(issuer) != nil {
		// Parsing has checked the signature against the enclosed certificate.
		delegate := answer.Certificate
		if delegate == nil || delegate.CheckSignatureFrom(issuer) != nil || CheckValidity(delegate, now) != nil ||
			!slices.Contains(delegate.ExtKeyUsage, x509.ExtKeyUsageOCSPSigning) {
			return nil, errors.New("the answer is signed by neither the CA nor its responder")
		}
	}
	if answer.Status != ocsp.Good && answer.Status != ocsp.Revoked {
		return nil, errors.New("the responder does not know the certificate")
	}
	return answer, nil
}
