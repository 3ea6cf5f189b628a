package egress

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/credence/credence/auth/internal/authtest"
)

// The tests of this file open no connection.

func TestAddressRules(t *testing.T) {
	allow := []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16"), netip.MustParsePrefix("fe80::/64"), netip.MustParsePrefix("0.0.0.0/8")}
	for _, c := range []struct {
		addresses    string
		https, plain bool
	}{
		{"10.1.2.3 ::ffff:10.1.2.3 64:ff9b::a01:203 fe80::1%eth0", true, true},
		{"93.184.216.34 172.32.0.1 100.128.0.1 2a00:1450::1 ::ffff:93.184.216.34 64:ff9b::5db8:d822", true, false},
		{"127.0.0.1 127.255.0.1 10.2.0.1 172.16.0.1 172.31.255.255 192.168.1.1 169.254.1.1 100.64.0.1 198.19.0.1 255.255.255.255", false, false},
		{"::1 fd00::1 fe80:1::1%eth0 fec0::1 ::7f00:1 ::ffff:127.0.0.1 64:ff9b::7f00:1 64:ff9b:1::1 2002:7f00:1::1 2001::1 2001:db8::1", false, false},
		{"0.0.0.0 :: 224.0.0.1 ff02::1 nonsense", false, false},
	} {
		for text := range strings.FieldsSeq(c.addresses) {
			address, _ := netip.ParseAddr(text)
			for needsTLS, want := range map[bool]bool{false: c.https, true: c.plain} {
				if err := checkAddress(address, needsTLS, allow); (err == nil) != want || err != nil && !errors.Is(err, errForbidden) {
					t.Errorf("%s, plain http %t: %v; want allowed = %t", text, needsTLS, err, want)
				}
			}
		}
	}
}

func TestSpellingDoesNotChangeTheVerdict(t *testing.T) {
	authtest.Property(t, func(t *rapid.T) {
		first := rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte{10, 127, 169, 172, 192})).Draw(t, "first")
		rest := rapid.SliceOfN(rapid.Byte(), 3, 3).Draw(t, "rest")
		address := netip.AddrFrom4([4]byte{first, rest[0], rest[1], rest[2]})
		allowed := checkAddress(address, false, nil) == nil
		if allowed && (address.IsPrivate() || !address.IsGlobalUnicast()) {
			t.Fatalf("%v is allowed", address)
		}
		for _, prefix := range []string{"::ffff:", "64:ff9b::"} {
			if other := netip.MustParseAddr(prefix + address.String()); (checkAddress(other, false, nil) == nil) != allowed {
				t.Fatalf("%v and %v are judged differently", address, other)
			}
		}
	})
}

func TestURLForms(t *testing.T) {
	for text, want := range map[string]bool{
		"https://example.com/a?b": true, "http://[::1]:80/": true,
		"": false, "/versions": false, "file:///x": false, "https://": false, "https://:443": false, "https://a:b@example.com": false, "https://a b/": false,
	} {
		if err := CheckURL(text); (err == nil) != want {
			t.Errorf("%q: %v", text, err)
		}
	}
}
