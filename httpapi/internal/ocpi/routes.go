// Package ocpi serves the routes of its protocol.
package ocpi

import (
	rules "github.com/credence/credence/auth/ocpi"
	"github.com/credence/credence/httpapi/internal/web"
)

// Register adds the routes.
func Register(*web.Router, *rules.Service) {}
