package oauth

import (
	"context"

	"github.com/credence/credence/auth/oauth/internal/redirect"
)

// The bounds of RFC 7636 §4.1.
const (
	minVerifierBytes = 43
	maxVerifierBytes = 128
)

var errCode = invalidGrant.errorf("the code is unknown, has expired or belongs to another client")

// redeemCode spends a code. Its client has one attempt: a wrong verifier or
// redirect URI ends the grant, as does a second use.
func (s *Service) redeemCode(ctx context.Context, call *tokenCall) (*Tokens, error) {
	text, uri, verifier, wishes := call.need("code"), call.get("redirect_uri"), call.get("code_verifier"), call.wishes()
	if err := call.err(); err != nil {
		return nil, err
	}
	h, ok := parseHandle(codePrefix, text)
	if !ok {
		return nil, errCode
	}
	return s.withGrant(ctx, call, h, errCode, func(g *openGrant) (*Tokens, error) {
		code := g.Code
		if code == nil || !code.Digest.matches(h.secret[:]) {
			return nil, errCode
		}
		if !g.Used.IsZero() {
			return nil, replayed("code")
		}
		if refused := code.check(uri, verifier); refused != nil {
			return nil, refused.revoking()
		}
		g.Code = &codeState{Digest: code.Digest}
		return s.issueFirst(ctx, call, g, wishes, code.Nonce)
	})
}

func (c *codeState) check(uri, verifier string) *refusal {
	switch {
	case uri != c.RedirectURI && (uri != "" || !c.Defaulted):
		return invalidGrant.errorf("redirect_uri must be identical to that of the authorization request")
	case c.Challenge == "" && verifier == "":
		return nil
	case c.Challenge == "":
		return invalidGrant.errorf("the authorization request had no code_challenge, so there can be no code_verifier")
	case len(verifier) < minVerifierBytes || len(verifier) > maxVerifierBytes || !redirect.Unreserved(verifier):
		return invalidGrant.errorf("code_verifier must be %d to %d letters, digits or - . _ ~", minVerifierBytes, maxVerifierBytes)
	case encoding.EncodeToString(digestOf([]byte(verifier))) != c.Challenge:
		return invalidGrant.errorf("code_verifier does not match the code_challenge")
	}
	return nil
}
