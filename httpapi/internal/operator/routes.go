// Package operator serves the routes of its protocol.
package operator

import (
	rules "github.com/credence/credence/auth/station"
	"github.com/credence/credence/httpapi/internal/web"
)

// Register adds the routes.
func Register(*web.Router, *rules.Service) {}
