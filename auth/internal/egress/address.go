package egress

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
)

// errForbidden is wrapped by the error for an address that the rules do not allow.
var errForbidden = errors.New("not allowed by the setting egress.allow")

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	// nat64 holds an IPv4 address in its last four bytes (RFC 6052).
	nat64 = netip.MustParsePrefix("64:ff9b::/96")
	// special are the networks that do not lead to somebody else's public server.
	special = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),
		netip.MustParsePrefix("10.0.0.0/8"),
		netip.MustParsePrefix("100.64.0.0/10"), // carrier-grade NAT
		netip.MustParsePrefix("127.0.0.0/8"),
		netip.MustParsePrefix("168.63.129.16/32"), // Azure's host services
		netip.MustParsePrefix("169.254.0.0/16"),
		netip.MustParsePrefix("172.16.0.0/12"),
		netip.MustParsePrefix("192.0.0.0/24"),
		netip.MustParsePrefix("192.0.2.0/24"),
		netip.MustParsePrefix("192.88.99.0/24"),
		netip.MustParsePrefix("192.168.0.0/16"),
		netip.MustParsePrefix("198.18.0.0/15"),
		netip.MustParsePrefix("198.51.100.0/24"),
		netip.MustParsePrefix("203.0.113.0/24"),
		netip.MustParsePrefix("240.0.0.0/4"),
		netip.MustParsePrefix("2001::/23"), // includes Teredo
		netip.MustParsePrefix("2001:db8::/32"),
		netip.MustParsePrefix("2002::/16"), // 6to4
		netip.MustParsePrefix("3fff::/20"),
	}
)

// checkAddress says whether a connection to address may be opened.
func checkAddress(address netip.Addr, needsTLS bool, allow []netip.Prefix) error {
	address = address.WithZone("").Unmap()
	if nat64.Contains(address) {
		bytes := address.As16()
		address = netip.AddrFrom4([4]byte(bytes[12:]))
	}
	holds := func(network netip.Prefix) bool { return network.Contains(address) }
	switch {
	case !address.IsValid() || address.IsUnspecified() || address.IsMulticast():
		return fmt.Errorf("the address is not that of one host, and is %w", errForbidden)
	case slices.ContainsFunc(allow, holds):
		return nil
	case slices.ContainsFunc(special, holds) || address.Is6() && !globalIPv6.Contains(address):
		// The address stays out of the text: whoever chose the name may read it.
		return fmt.Errorf("the address is not public, and is %w", errForbidden)
	case needsTLS:
		return fmt.Errorf("plain http to that address is %w; use https", errForbidden)
	}
	return nil
}

// CheckURL says whether text has the form of a URL that [Client.Do] takes. Its
// error does not quote the text, and reads as the end of a sentence about it.
func CheckURL(text string) error {
	parsed, err := url.Parse(text)
	switch {
	case err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Hostname() == "":
		return errors.New("must be an absolute URL that starts with https:// or http://")
	case parsed.User != nil:
		return errors.New("must not hold a user name or password")
	}
	return nil
}
