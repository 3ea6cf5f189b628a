package amqpapi

import (
	"fmt"
	"strings"

	"github.com/credence/credence/amqpapi/internal/engine"
	"github.com/credence/credence/auth/device"
)

const maxAddressBytes = 1024

// apis has the names of the APIs, in addresses, settings and metrics.
var apis = map[string]device.Question{
	"credentials": device.GetCredentials, "registration": device.AssertRegistration, "tenant": device.GetTenant,
}

// node is what a link is attached to: one API, named by the question that it
// answers, in one tenant. The Tenant API has one node for all tenants.
type node struct {
	api    device.Question
	tenant string
}

// parseAddress reads a request link's target, <api>/<tenant>, or a reply link's
// source, which has one more part of the client's choice.
func parseAddress(address string, isRequest bool) (node, *engine.Error) {
	refuse := func(condition, format string, args ...any) (node, *engine.Error) {
		return node{}, &engine.Error{Condition: condition, Description: fmt.Sprintf(format, args...)}
	}
	if address == "" {
		return refuse(engine.CondNotAllowed, "a link needs an address, such as credentials/<tenant>; anonymous and dynamic links are not offered")
	}
	if len(address) > maxAddressBytes {
		return refuse(engine.CondInvalidField, "an address may have %d bytes", maxAddressBytes)
	}
	var n node
	form, rest, more := strings.Cut(address, "/")
	if n.api = apis[form]; n.api == 0 {
		return refuse(engine.CondNotFound, "an address starts with credentials, registration or tenant, not with %.64q", form)
	}
	if n.api != device.GetTenant {
		n.tenant, rest, more = strings.Cut(rest, "/")
		form += "/<tenant>"
	}
	complete := n.tenant != "" || n.api == device.GetTenant
	switch {
	case isRequest && (!complete || more):
		return refuse(engine.CondInvalidField, "the target address for requests is %s", form)
	case !isRequest && (!complete || rest == ""):
		return refuse(engine.CondInvalidField, "the source address for replies is %s/<any name>", form)
	}
	return n, nil
}
