// Package httpapi serves Credence's HTTP routes. It only translates: the rules
// are in package auth.
package httpapi

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/account"
	"github.com/credence/credence/auth/device"
	"github.com/credence/credence/httpapi/internal/admin"
	"github.com/credence/credence/httpapi/internal/registry"
	"github.com/credence/credence/httpapi/internal/web"
)

// Options are the parts and settings of the handler.
type Options struct {
	Accounts *account.Service
	Devices  *device.Service
	// Ready says why the service cannot take requests, for /readyz.
	Ready func(context.Context) error

	PublicURL    string   // the base of each Location; empty gives paths
	CORSOrigins  []string // whose pages may call; "*" is any
	MaxBodyBytes int      // of Hono's routes; 0 means 16000
	// Where the AMQP listener is, for /v1/info.
	AMQPPort int
	AMQPTLS  bool

	Log *slog.Logger // nil: the default logger
}

type health struct {
	Status string `json:"status"`
}

type info struct {
	AMQP struct {
		Port int  `json:"port"`
		TLS  bool `json:"tls"`
	} `json:"amqp"`
}

// NewHandler returns the handler of all routes.
func NewHandler(options Options) http.Handler {
	router := &web.Router{
		Mux: http.NewServeMux(), Accounts: options.Accounts,
		PublicURL: options.PublicURL, Log: cmp.Or(options.Log, slog.Default()),
	}
	registry.Register(router, options.Devices, cmp.Or(options.MaxBodyBytes, 16000))
	admin.Register(router, options.Devices)

	var about info
	about.AMQP.Port, about.AMQP.TLS = options.AMQPPort, options.AMQPTLS
	router.Handle("GET /v1/info", func(c *web.Call) error { return web.OK(c, about) })

	router.Mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		_ = web.Write(w, http.StatusOK, health{"alive"}) // a string always encodes
	})
	router.Mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		if err := options.Ready(r.Context()); err != nil {
			router.Log.Warn("not ready", "error", err)
			web.Refuse(w, int(auth.Unavailable), "not ready; the server's log has the cause")
			return
		}
		_ = web.Write(w, http.StatusOK, health{"ready"})
	})
	return withHeaders(withCORS(options.CORSOrigins, withJSONRefusals(router.Mux)))
}
