// Package verify serves forward authentication.
package verify

import (
	"github.com/credence/credence/auth/device"
	"github.com/credence/credence/auth/ishare"
	"github.com/credence/credence/auth/oauth"
	"github.com/credence/credence/auth/ocpi"
	"github.com/credence/credence/httpapi/internal/web"
)

// Register adds the route.
func Register(*web.Router, *oauth.Service, *ishare.Service, *ocpi.Service, *device.Service) {}
