package oauth

import (
	"errors"

	"github.com/credence/credence/auth"
)

// code is an error code of RFC 6749, 6750 or 8693, or of OpenID Connect.
type code string

const (
	invalidRequest          code = "invalid_request"
	invalidClient           code = "invalid_client"
	invalidGrant            code = "invalid_grant"
	invalidScope            code = "invalid_scope"
	invalidTarget           code = "invalid_target"
	unauthorizedClient      code = "unauthorized_client"
	unsupportedGrantType    code = "unsupported_grant_type"
	unsupportedResponseType code = "unsupported_response_type"
	insufficientScope       code = "insufficient_scope"
	accessDenied            code = "access_denied"
	loginRequired           code = "login_required"
	requestNotSupported     code = "request_not_supported"
	requestURINotSupported  code = "request_uri_not_supported"
	temporarilyUnavailable  code = "temporarily_unavailable"
	serverError             code = "server_error"
)

// refusal is an error of package auth that has a code of its own.
type refusal struct {
	error
	code code
	// revokes says that the grant which the request named must end, and replay
	// that this is because a secret was used twice.
	revokes, replay bool
}

func (r *refusal) Unwrap() error { return r.error }

// errorf makes a refusal. Its text becomes an error_description, in which RFC
// 6749 §5.2 allows only printable ASCII without " and \.
func (c code) errorf(format string, args ...any) *refusal {
	kind := auth.Invalid
	switch c {
	case invalidClient:
		kind = auth.Unauthenticated
	case insufficientScope:
		kind = auth.Forbidden
	}
	return &refusal{error: kind.Errorf(format, args...), code: c}
}

func (r *refusal) revoking() *refusal {
	return &refusal{error: r.error, code: r.code, revokes: true}
}

func replayed(what string) *refusal {
	r := invalidGrant.errorf("the %s has been used before, so all tokens of its grant are revoked", what)
	r.revokes, r.replay = true, true
	return r
}

// ErrorCode returns the OAuth error code of any error. An outage is
// temporarily_unavailable, so that no client drops a good token over it.
func ErrorCode(err error) string {
	if r, ok := errors.AsType[*refusal](err); ok {
		return string(r.code)
	}
	switch kind, _ := auth.Explain(err); kind {
	case auth.Throttled, auth.Unavailable:
		return string(temporarilyUnavailable)
	case auth.Internal:
		return string(serverError)
	default:
		return string(invalidRequest)
	}
}

// outcome is the label of a metric.
func outcome(err error) string {
	if err == nil {
		return "ok"
	}
	return ErrorCode(err)
}
