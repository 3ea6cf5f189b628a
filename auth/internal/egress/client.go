// Package egress is the one HTTP client for URLs that others choose.
//
// It checks each address as it connects, after name resolution, so neither a
// DNS answer nor a redirect leads it into a private network. It uses no proxy
// and keeps no connection, and it bounds time and reply size.
package egress

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	defaultTimeout    = 10 * time.Second
	defaultReplyBytes = 1 << 20
	maxHeaderBytes    = 64 << 10
	maxRedirects      = 3
)

// ErrNotSent matches the error of a request of which no byte has left. After
// any other error, the server may have acted on the request.
var ErrNotSent = errors.New("the request was not sent")

type notSent struct{ error }

func (e notSent) Unwrap() []error { return []error{e.error, ErrNotSent} }

// Options are the settings of a [Client].
type Options struct {
	// Allow are the networks that may be reached though they are not public,
	// and by plain http too.
	Allow   []netip.Prefix
	RootCAs *x509.CertPool // nil: the system's
}

// Request is one call.
type Request struct {
	Method string // empty: GET
	URL    string
	Header http.Header
	Body   []byte
	// Timeout covers connecting, redirects and the whole reply. 0 means 10 seconds.
	Timeout time.Duration
	// MaxReplyBytes bounds the body, after decompression. 0 means 1 MiB.
	MaxReplyBytes int
	// Public says that the request holds no secret and that the reply is signed,
	// as with CRLs and OCSP. It may then use plain http to a public address, and
	// be redirected to another origin.
	Public bool
}

// Response is a whole reply, of any status.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Client is safe for concurrent use.
type Client struct {
	guarded, public *http.Client
}

// New returns a client.
func New(options Options) *Client {
	transport := func(needsTLS bool) http.RoundTripper {
		dialer := &net.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
			target, _ := netip.ParseAddrPort(address) // the zero address is refused
			return checkAddress(target.Addr(), needsTLS, options.Allow)
		}}
		return &http.Transport{
			DialContext:            dialer.DialContext,
			TLSClientConfig:        &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: options.RootCAs},
			TLSHandshakeTimeout:    defaultTimeout,
			MaxResponseHeaderBytes: maxHeaderBytes,
			// A write on a connection that the server has just closed would leave its outcome in doubt.
			DisableKeepAlives: true,
		}
	}
	anyPublic := transport(false)
	return &Client{
		guarded: &http.Client{Transport: byScheme{secure: anyPublic, plain: transport(true)}, CheckRedirect: withinOrigin},
		public:  &http.Client{Transport: anyPublic, CheckRedirect: checkRedirect},
	}
}

type byScheme struct{ secure, plain http.RoundTripper }

func (t byScheme) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.URL.Scheme == "https" {
		return t.secure.RoundTrip(request)
	}
	return t.plain.RoundTrip(request)
}

func checkRedirect(next *http.Request, via []*http.Request) error {
	switch {
	case len(via) > maxRedirects:
		return fmt.Errorf("more than %d redirects", maxRedirects)
	case next.Method != via[0].Method:
		return fmt.Errorf("a redirect would turn the %s into a %s", via[0].Method, next.Method)
	}
	if err := CheckURL(next.URL.String()); err != nil {
		return fmt.Errorf("the target of a redirect %w", err)
	}
	return nil
}

func withinOrigin(next *http.Request, via []*http.Request) error {
	if origin(next.URL) != origin(via[0].URL) {
		return errors.New("a redirect to another origin is not followed")
	}
	return checkRedirect(next, via)
}

func origin(u *url.URL) [3]string {
	port := "80"
	if u.Scheme == "https" {
		port = "443"
	}
	return [3]string{u.Scheme, strings.ToLower(u.Hostname()), cmp.Or(u.Port(), port)}
}

// Do sends the request and reads the reply. Its error names the cause, but not the URL.
func (c *Client) Do(ctx context.Context, r Request) (Response, error) {
	if err := CheckURL(r.URL); err != nil {
		return Response{}, notSent{fmt.Errorf("the URL %w", err)}
	}
	timeout := cmp.Or(r.Timeout, defaultTimeout)
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var connected atomic.Bool
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }}

	response, err := c.exchange(httptrace.WithClientTrace(bounded, trace), r)
	if err == nil {
		return response, nil
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	// These two would tell the addresses of a private network.
	if wrapped, ok := errors.AsType[*net.OpError](err); ok {
		err = wrapped.Err
	}
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		err = fmt.Errorf("the host name %q was not resolved", lookup.Name)
	}
	switch {
	case ctx.Err() == nil && bounded.Err() != nil:
		err = fmt.Errorf("no whole reply within %v", timeout)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("the connection closed before the reply was whole")
	}
	if !connected.Load() {
		err = notSent{err}
	}
	return Response{}, err
}

func (c *Client) exchange(ctx context.Context, r Request) (Response, error) {
	request, err := http.NewRequestWithContext(ctx, r.Method, r.URL, bytes.NewReader(r.Body))
	if err != nil {
		return Response{}, err
	}
	request.Header.Set("User-Agent", "Credence")
	maps.Copy(request.Header, r.Header)
	client := c.guarded
	if r.Public {
		client = c.public
	}
	response, err := client.Do(request)
	if err != nil {
		return Response{}, err
	}
	defer response.Body.Close()
	limit := cmp.Or(r.MaxReplyBytes, defaultReplyBytes)
	body, err := io.ReadAll(io.LimitReader(response.Body, int64(limit)+1))
	if len(body) > limit {
		err = fmt.Errorf("the reply is longer than %d bytes", limit)
	}
	return Response{response.StatusCode, response.Header, body}, err
}
