package httpapi

import (
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/credence/credence/httpapi/internal/operator"
	"github.com/credence/credence/httpapi/internal/web"
)

// withHeaders keeps replies out of caches, and keeps browsers from taking users'
// text in them for anything but text.
func withHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		next.ServeHTTP(w, r)
	})
}

// withCORS lets pages of the listed origins call, and refuses changes that a
// page of any other origin asks for: a browser that has once been given Basic
// credentials would add them by itself. It leaves alone the requests that are exempt.
func withCORS(origins []string, exempt func(*http.Request) bool, next http.Handler) http.Handler {
	anyOrigin := slices.Contains(origins, "*")
	var forgery http.CrossOriginProtection
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h, origin := w.Header(), r.Header.Get("Origin")
		if (origin != "" || r.Header.Get("Sec-Fetch-Site") != "") && exempt(r) {
			next.ServeHTTP(w, r)
			return
		}
		if len(origins) > 0 {
			h.Add("Vary", "Origin")
		}
		if origin == "" || !anyOrigin && !slices.Contains(origins, origin) {
			if forgery.Check(r) != nil {
				refuse(w, r, http.StatusForbidden, "a page of that origin may not call; see the setting http.cors.origins")
			} else {
				next.ServeHTTP(w, r)
			}
			return
		}
		if anyOrigin {
			origin = "*"
		}
		h.Set("Access-Control-Allow-Origin", origin)
		h.Set("Access-Control-Expose-Headers", "ETag, Location")
		if r.Method != http.MethodOptions || r.Header.Get("Access-Control-Request-Method") == "" {
			next.ServeHTTP(w, r)
			return
		}
		h.Set("Access-Control-Allow-Methods", "GET, POST, PUT, DELETE")
		h.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, If-Match")
		h.Set("Access-Control-Max-Age", "600")
		w.WriteHeader(http.StatusNoContent)
	})
}

// withJSONRefusals answers in JSON where mux has no route.
func withJSONRefusals(mux *http.ServeMux) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// mux would redirect to the cleaned path, where a DELETE for the device d
		// of an empty tenant, /v1/devices//d, is one for all devices of the tenant d.
		if given := r.URL.EscapedPath(); given != "/" && path.Clean(given) != strings.TrimSuffix(given, "/") {
			refuse(w, r, http.StatusBadRequest, "the path has a segment that is empty, . or ..")
			return
		}
		handler, pattern := mux.Handler(r)
		if pattern != "" {
			mux.ServeHTTP(w, r)
			return
		}
		handler.ServeHTTP(headersOnly{w}, r)
		if allowed := w.Header().Get("Allow"); allowed != "" {
			refuse(w, r, http.StatusMethodNotAllowed, "this route takes "+allowed)
		} else {
			refuse(w, r, http.StatusNotFound, "no such route")
		}
	})
}

// refuse answers a request that reaches no route, with the error body of its API.
func refuse(w http.ResponseWriter, r *http.Request, status int, reason string) {
	if operator.Owns(r.URL.Path) {
		operator.Refuse(w, status, reason)
	} else {
		web.Refuse(w, status, reason)
	}
}

// headersOnly lets a handler set headers, and drops the rest of its reply.
type headersOnly struct{ http.ResponseWriter }

func (headersOnly) WriteHeader(int)             {}
func (headersOnly) Write(b []byte) (int, error) { return len(b), nil }
