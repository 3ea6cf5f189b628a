package ishare

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"regexp"
	"time"

	"github.com/credence/credence/auth/ishare/internal/jwt"
	"github.com/credence/credence/auth/ishare/internal/pki"
	"github.com/credence/credence/auth/ishare/internal/satellite"
)

// partyID admits EORI numbers, DIDs and the aliases of data spaces. It has no
// room for *, which is a wildcard to a satellite.
var partyID = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._:-]{0,255}$`)

const partyIDRule = "must be an iSHARE identifier such as EU.EORI.NL000000001 or did:ishare:EU.NL.NTRNL-10000001: up to 256 letters, digits and . _ : -"

// Identity is a party with its certificate and key.
type Identity struct{ signer *jwt.Signer }

// LoadIdentity reads a chain, leaf first, and the leaf's RSA key from PEM files.
// Its errors name the settings.
func LoadIdentity(id, certFile, keyFile string) (*Identity, error) {
	if !partyID.MatchString(id) {
		return nil, fmt.Errorf("ishare.party_id %s", partyIDRule)
	}
	chain, err := pki.ReadFile(certFile)
	if err != nil {
		return nil, fmt.Errorf("ishare.cert_file: %w", err)
	}
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		return nil, fmt.Errorf("ishare.key_file must hold the unencrypted key of the first certificate in ishare.cert_file: %w", err)
	}
	signer, err := jwt.NewSigner(id, chain, pair.PrivateKey)
	if err != nil {
		return nil, fmt.Errorf("ishare.cert_file: %w", err)
	}
	return &Identity{signer}, nil
}

// RequestToken gets an access token from the token endpoint of the party
// audience. A nil transport is the default one.
func (i *Identity) RequestToken(ctx context.Context, transport http.RoundTripper, endpoint, audience string) (Token, error) {
	if !partyID.MatchString(audience) {
		return Token{}, fmt.Errorf("the audience %s", partyIDRule)
	}
	token, err := satellite.RequestToken(ctx, satellite.NewHTTPClient(transport), i.signer, endpoint, audience, time.Now())
	if err != nil {
		return Token{}, err
	}
	return newToken(token.Value, token.Life), nil
}
