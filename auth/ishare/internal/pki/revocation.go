package pki

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/credence/credence/auth/internal/egress"
	"github.com/credence/credence/auth/ishare/internal/memo"
)

const (
	maxSources    = 3 // of each kind, for one certificate
	sourceTimeout = 5 * time.Second
	checkTimeout  = 15 * time.Second
	maxAnswers    = 10_000
	maxCRLs       = 64
	// statusSkew is how far a CA's clock may be ahead.
	statusSkew = 5 * time.Minute
	// openEndedAge is how long a status holds that names no next update.
	openEndedAge = 24 * time.Hour
)

// ErrRevoked is wrapped by the error for a revoked certificate.
var ErrRevoked = errors.New("has been revoked")

// Revocation asks CAs about their certificates. It is safe for concurrent use.
type Revocation struct {
	client  *egress.Client
	maxAge  time.Duration
	now     func() time.Time
	answers *memo.Table[question, bool]
	lists   *memo.Table[question, *revocationList]
}

// question is what one source says on behalf of one issuer: of one certificate or,
// for a CRL, of all.
type question struct {
	url             string
	issuer, subject Fingerprint
}

// NewRevocation returns a checker that keeps each status for at most maxAge.
func NewRevocation(client *egress.Client, maxAge time.Duration, now func() time.Time) *Revocation {
	return &Revocation{
		client: client, maxAge: maxAge, now: now,
		answers: memo.New[question, bool](maxAnswers, now), lists: memo.New[question, *revocationList](maxCRLs, now),
	}
}

// Check asks about every certificate of a path but the last. The path must be
// trusted, since its URLs are fetched. An error other than [ErrRevoked] means
// that none is known to be revoked, but that the status of some is unknown.
func (r *Revocation) Check(ctx context.Context, path []*x509.Certificate) error {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	var unknown error
	for i := range len(path) - 1 {
		revoked, err := r.status(ctx, path[i], path[i+1])
		switch {
		case revoked && i == 0:
			return fmt.Errorf("the certificate %w", ErrRevoked)
		case revoked:
			return fmt.Errorf("the certificate's CA %s %w", FingerprintOf(path[i]), ErrRevoked)
		}
		unknown = errors.Join(unknown, err)
	}
	return unknown
}

// status takes the first good answer, by OCSP and then by CRL. A certificate
// that names neither cannot be revoked that way.
func (r *Revocation) status(ctx context.Context, certificate, issuer *x509.Certificate) (revoked bool, failures error) {
	for _, kind := range []struct {
		urls []string
		ask  func(ctx context.Context, url string, certificate, issuer *x509.Certificate) (bool, error)
	}{{certificate.OCSPServer, r.askResponder}, {certificate.CRLDistributionPoints, r.askList}} {
		asked := 0
		for _, url := range kind.urls {
			err := egress.CheckURL(url) // LDAP is common beside HTTP
			if err == nil && asked == maxSources {
				break
			}
			if err == nil {
				asked++
				if revoked, err = kind.ask(ctx, url, certificate, issuer); err == nil {
					return revoked, nil
				}
			}
			failures = errors.Join(failures, fmt.Errorf("%q: %w", url, err))
		}
	}
	return false, failures
}

func (r *Revocation) fetch(ctx context.Context, request egress.Request) ([]byte, error) {
	request.Public, request.Timeout = true, sourceTimeout
	reply, err := r.client.Do(ctx, request)
	if err == nil && reply.Status != 200 {
		err = fmt.Errorf("the answer was %d", reply.Status)
	}
	return reply.Body, err
}

// freshFor says how long a signed status may be kept. An old one is refused:
// over plain HTTP, anybody on the way could replay it.
func (r *Revocation) freshFor(thisUpdate, nextUpdate time.Time) (time.Duration, error) {
	if nextUpdate.IsZero() {
		nextUpdate = thisUpdate.Add(openEndedAge)
	}
	now := r.now()
	if thisUpdate.After(now.Add(statusSkew)) || !now.Before(nextUpdate) {
		return 0, errors.New("the status is out of date, or dated in the future")
	}
	return min(nextUpdate.Sub(now), r.maxAge), nil
}
