package egress

import (
	"compress/gzip"
	"crypto/x509"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/credence/credence/auth/internal/authtest"
)

// Every URL in this file is that of a server which the test has started on loopback.

var loopback = Options{Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}

func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server
}

func wantError(t *testing.T, err error, mention string, sent bool) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), mention) || errors.Is(err, ErrNotSent) == sent {
		t.Errorf("got %v (not sent: %t), want %q (not sent: %t)", err, errors.Is(err, ErrNotSent), mention, !sent)
	}
}

func TestGuardStopsTheConnection(t *testing.T) {
	var calls atomic.Int32
	server := serve(t, func(http.ResponseWriter, *http.Request) { calls.Add(1) })
	for _, target := range []string{server.URL, strings.Replace(server.URL, "127.0.0.1", "localhost", 1), strings.Replace(server.URL, "http", "https", 1)} {
		for _, public := range []bool{false, true} {
			_, err := New(Options{}).Do(t.Context(), Request{URL: target, Public: public})
			wantError(t, err, "egress.allow", false)
		}
	}
	_, err := New(loopback).Do(t.Context(), Request{URL: server.URL})
	if err != nil || calls.Load() != 1 {
		t.Errorf("the server saw %d calls, want only the allowed one; error: %v", calls.Load(), err)
	}
}

func TestCertificateIsChecked(t *testing.T) {
	server := httptest.NewTLSServer(http.NotFoundHandler())
	defer server.Close()
	_, err := New(loopback).Do(t.Context(), Request{URL: server.URL})
	wantError(t, err, "certificate", false)
	trusting := Options{Allow: loopback.Allow, RootCAs: x509.NewCertPool()}
	trusting.RootCAs.AddCert(server.Certificate())
	if response, err := New(trusting).Do(t.Context(), Request{URL: server.URL}); err != nil || response.Status != http.StatusNotFound {
		t.Errorf("got %d, %v", response.Status, err)
	}
}

func TestRedirects(t *testing.T) {
	var elsewhere atomic.Int32
	other := serve(t, func(http.ResponseWriter, *http.Request) { elsewhere.Add(1) })
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/away":
			http.Redirect(w, r, other.URL, http.StatusTemporaryRedirect)
		case "/near":
			http.Redirect(w, r, "/echo", http.StatusTemporaryRedirect)
		case "/found":
			http.Redirect(w, r, "/echo", http.StatusFound)
		case "/loop":
			http.Redirect(w, r, "/loop", http.StatusTemporaryRedirect)
		default:
			body, _ := io.ReadAll(r.Body)
			_, _ = io.WriteString(w, r.Header.Get("Authorization")+" "+string(body))
		}
	})
	put := func(path string) (Response, error) {
		return New(loopback).Do(t.Context(), Request{Method: http.MethodPut, URL: server.URL + path, Header: http.Header{"Authorization": {"Token a"}}, Body: []byte("b")})
	}
	if response, err := put("/near"); err != nil || string(response.Body) != "Token a b" {
		t.Errorf("within the origin: %q, %v", response.Body, err)
	}
	for path, mention := range map[string]string{"/away": "another origin", "/found": "into a GET", "/loop": "more than 3 redirects"} {
		_, err := put(path)
		wantError(t, err, mention, true)
	}
	_, err := New(loopback).Do(t.Context(), Request{URL: server.URL + "/away", Public: true})
	if authtest.Must(t, err); elsewhere.Load() != 1 {
		t.Errorf("the other origin saw %d calls, want only the public one", elsewhere.Load())
	}
}

func TestBounds(t *testing.T) {
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/packed":
			w.Header().Set("Content-Encoding", "gzip")
			packed := gzip.NewWriter(w)
			_, _ = packed.Write(make([]byte, 1001))
			_ = packed.Close()
		case "/stall":
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		default:
			panic(http.ErrAbortHandler)
		}
	})
	client := New(loopback)
	_, err := client.Do(t.Context(), Request{URL: server.URL + "/packed", MaxReplyBytes: 1001})
	authtest.Must(t, err)
	_, err = client.Do(t.Context(), Request{URL: server.URL + "/packed", MaxReplyBytes: 1000})
	wantError(t, err, "longer than 1000 bytes", true)
	_, err = client.Do(t.Context(), Request{URL: server.URL + "/cut"})
	wantError(t, err, "closed before", true)
	if _, err = client.Do(t.Context(), Request{URL: server.URL + "/stall", Timeout: 50 * time.Millisecond}); err == nil || !strings.Contains(err.Error(), "within 50ms") {
		t.Errorf("a stalled reply gave %v", err)
	}
}
