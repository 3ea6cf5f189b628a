// Package oauth serves the routes of its protocol.
package oauth

import (
	rules "github.com/credence/credence/auth/oauth"
	"github.com/credence/credence/httpapi/internal/web"
)

// Register adds the routes.
func Register(*web.Router, *rules.Service) {}
