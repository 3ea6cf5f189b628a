package web

import (
	"fmt"
	"net/http"
	"net/netip"
	"testing"
)

var proxied = &Router{Proxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}

func forwarded(peer string, lines ...string) string {
	return fmt.Sprint(proxied.ClientAddress(&http.Request{RemoteAddr: peer, Header: http.Header{"X-Forwarded-For": lines}}))
}

func TestClientAddress(t *testing.T) {
	for _, c := range [][2]string{
		{forwarded("192.0.2.1:5", "192.0.2.2"), "192.0.2.1 false"},
		{forwarded("10.0.0.1:5"), "10.0.0.1 false"},
		{forwarded("10.0.0.1:5", "192.0.2.9, 192.0.2.2"), "192.0.2.2 true"},
		{forwarded("[::ffff:10.0.0.1]:5", "192.0.2.9", "[2001:db8::1]:7,10.0.0.3", "10.0.0.2"), "2001:db8::1 true"},
		{forwarded("10.0.0.1:5", "192.0.2.9, unknown"), "10.0.0.1 false"},
		{forwarded("10.0.0.1:5", "10.0.0.2"), "10.0.0.2 false"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}

func FuzzForwardedFor(f *testing.F) {
	f.Add("10.0.0.2,", "\x00\xff")
	f.Fuzz(func(t *testing.T, a, b string) {
		if got := forwarded("10.0.0.1:5", a, b+", 192.0.2.1"); got != "192.0.2.1 true" {
			t.Errorf("what the caller wrote made its address %s", got)
		}
	})
}
