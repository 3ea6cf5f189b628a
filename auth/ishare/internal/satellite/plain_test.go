package satellite

import (
	"net/netip"
	"testing"
)

func TestWherePlainHTTPMayGo(t *testing.T) {
	allow := []netip.Prefix{netip.MustParsePrefix("192.0.2.0/25")}
	for address, allowed := range map[string]bool{
		"127.0.0.1:80": true, "[::1]:80": true, "192.0.2.1:80": true, "[::ffff:192.0.2.1]:80": true,
		"192.0.2.200:80": false, "[2001:db8::1]:80": false, "": false,
	} {
		if err := checkPlain(address, allow); (err == nil) != allowed {
			t.Errorf("%q: %v", address, err)
		}
	}
}
