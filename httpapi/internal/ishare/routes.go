// Package ishare serves the routes of its protocol.
package ishare

import (
	rules "github.com/credence/credence/auth/ishare"
	"github.com/credence/credence/httpapi/internal/web"
)

// Register adds the routes.
func Register(*web.Router, *rules.Service) {}
