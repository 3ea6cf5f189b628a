package verify

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// headerText joins items with spaces. It percent-encodes each byte that is not
// visible ASCII, and those that mean something in a header: % " , and \.
func headerText(items ...string) string {
	const digits = "0123456789ABCDEF"
	text := make([]byte, 0, 128)
	for i, item := range items {
		if i > 0 {
			text = append(text, ' ')
		}
		for _, b := range []byte(item) {
			if b <= ' ' || b > '~' || b == '%' || b == '"' || b == ',' || b == '\\' {
				text = append(text, '%', digits[b>>4], digits[b&15])
			} else {
				text = append(text, b)
			}
		}
	}
	return string(text)
}

// clientAddress follows X-Forwarded-For from the right, for as long as a listed
// proxy wrote it. known is false if the address may be a proxy's.
func clientAddress(request *http.Request, proxies []netip.Prefix) (address netip.Addr, known bool) {
	isProxy := func() bool {
		return slices.ContainsFunc(proxies, func(network netip.Prefix) bool { return network.Contains(address) })
	}
	address = parseHop(request.RemoteAddr)
	for _, line := range slices.Backward(request.Header["X-Forwarded-For"]) {
		for line != "" && isProxy() {
			comma := strings.LastIndexByte(line, ',')
			hop := parseHop(strings.TrimSpace(line[comma+1:]))
			if !hop.IsValid() {
				return address, false
			}
			address, known, line = hop, true, line[:max(comma, 0)]
		}
	}
	return address, known && !isProxy()
}

// parseHop takes an address with or without a port, and gives the zero address for anything else.
func parseHop(text string) netip.Addr {
	withPort, err := netip.ParseAddrPort(text)
	address := withPort.Addr()
	if err != nil {
		address, _ = netip.ParseAddr(text)
	}
	return address.Unmap().WithZone("")
}
