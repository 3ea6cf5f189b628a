package oauth

import (
	"cmp"
	"net/url"
	"strings"
)

// parameters reads a request by RFC 6749 §3.1: an empty parameter is absent, an
// unknown one is ignored, and a repeated one is a fault.
type parameters struct {
	values url.Values
	// fault is the first one found.
	fault *refusal
}

func (p *parameters) refuse(r *refusal) { p.fault = cmp.Or(p.fault, r) }

func (p *parameters) err() error {
	if p.fault == nil {
		return nil
	}
	return p.fault
}

// all is for the parameters that may be repeated.
func (p *parameters) all(name string) []string {
	return without(p.values[name], func(value string) bool { return value == "" })
}

func (p *parameters) get(name string) (value string) {
	for _, next := range p.values[name] {
		if value != "" && next != "" {
			p.refuse(invalidRequest.errorf("the parameter %s is repeated", name))
			return ""
		}
		value = cmp.Or(value, next)
	}
	return value
}

func (p *parameters) need(name string) string {
	value := p.get(name)
	if value == "" {
		p.refuse(invalidRequest.errorf("the parameter %s is missing", name))
	}
	return value
}

func (p *parameters) text(name string, maxBytes int) string {
	value := p.get(name)
	if !plainText(value, maxBytes) {
		p.refuse(invalidRequest.errorf("%s must be at most %d bytes of UTF-8 without control characters", name, maxBytes))
		return ""
	}
	return value
}

func (p *parameters) flag(name string) bool {
	switch strings.ToLower(p.get(name)) {
	case "1", "true":
		return true
	case "", "0", "false":
	default:
		p.refuse(invalidRequest.errorf("%s must be 1 or 0", name))
	}
	return false
}

// Request is a client's call to the token, revocation or introspection endpoint.
type Request struct {
	// Form is the body.
	Form url.Values
	// Basic holds the credentials of HTTP Basic authentication as they came, or is nil.
	Basic *Basic
}

// Basic is a user name and a password.
type Basic struct{ User, Password string }

// credentials finds the client's id and secret, in the one place where they may be.
func (r Request) credentials(p *parameters) clientCredentials {
	given := clientCredentials{id: p.get("client_id")}
	secret := p.get("client_secret")
	if r.Basic == nil {
		if secret != "" {
			given.secrets = []string{secret}
		}
		return given
	}
	id, _ := url.QueryUnescape(r.Basic.User) // no client has the empty id
	if secret != "" || given.id != "" && given.id != id {
		p.refuse(invalidRequest.errorf("beside HTTP Basic, the body must have no client_secret and no other client_id"))
	}
	if given.id = id; r.Basic.Password != "" {
		given.secrets = []string{r.Basic.Password}
		if decoded, err := url.QueryUnescape(r.Basic.Password); err == nil && decoded != r.Basic.Password {
			given.secrets = append(given.secrets, decoded)
		}
	}
	return given
}
