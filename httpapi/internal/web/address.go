package web

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// From returns the address by which a caller is throttled and logged. All that are not IP count as one.
func (r *Router) From(request *http.Request) netip.Addr {
	address, _ := r.ClientAddress(request)
	return address
}

// ClientAddress follows X-Forwarded-For from the right, for as long as a listed
// proxy wrote it. known is false if the address may be a proxy's.
func (r *Router) ClientAddress(request *http.Request) (address netip.Addr, known bool) {
	isProxy := func() bool {
		return slices.ContainsFunc(r.Proxies, func(network netip.Prefix) bool { return network.Contains(address) })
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
