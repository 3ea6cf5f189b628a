package web

import (
	"errors"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strings"

	"github.com/credence/credence/auth"
)

// BearerChallenge is the start of a WWW-Authenticate header that asks for a token.
const BearerChallenge = `Bearer realm="Credence"`

// Bearer returns the token in the Authorization header, if that is its scheme.
func Bearer(request *http.Request) (token string, given bool) {
	scheme, token, _ := strings.Cut(request.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return "", false
	}
	return strings.TrimLeft(token, " "), true
}

// ReadBody returns a body of that media type and at most limit bytes, or nil if there is none.
func ReadBody(w http.ResponseWriter, request *http.Request, limit int, mediaType string) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, request.Body, int64(limit)))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, auth.TooLarge.Errorf("the body is longer than %d bytes", limit)
	}
	if err != nil {
		return nil, auth.Invalid.Errorf("the body did not arrive whole")
	}
	if len(body) == 0 {
		return nil, nil
	}
	// Hono answers 400 here, not 415.
	if kind, _, _ := mime.ParseMediaType(request.Header.Get("Content-Type")); kind != mediaType {
		return nil, auth.Invalid.Errorf("a body needs the header Content-Type: %s", mediaType)
	}
	return body, nil
}

// Form returns the form in a body of at most limit bytes. The URL's query is no part of it.
func Form(w http.ResponseWriter, request *http.Request, limit int) (url.Values, error) {
	body, err := ReadBody(w, request, limit, "application/x-www-form-urlencoded")
	if err != nil {
		return nil, err
	}
	form, err := url.ParseQuery(string(body))
	if err != nil {
		// The cause would quote the text, which may be a secret.
		return nil, auth.Invalid.Errorf("the form is not properly encoded: a %% or ; that is part of a value must be escaped")
	}
	return form, nil
}
