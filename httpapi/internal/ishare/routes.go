// Package ishare serves iSHARE's token endpoint and capabilities, and the
// management of its parties.
package ishare

import (
	rules "github.com/credence/credence/auth/ishare"
	"github.com/credence/credence/httpapi/internal/web"
)

const maxPartyBytes = 128 << 10

type routes struct {
	router  *web.Router
	service *rules.Service
}

// Register adds the routes.
func Register(router *web.Router, service *rules.Service) {
	r := routes{router, service}
	// The specification's text names the first; its examples and most clients use the second.
	router.Mux.Handle("/oauth2.0/token", r.only("POST", r.token))
	router.Mux.Handle("/connect/token", r.only("POST", r.token))
	router.Mux.Handle("/capabilities", r.only("GET", r.capabilities))

	router.Histories["ishare"] = service.History
	router.Handle("GET /v1/ishare/parties", web.Lists(service.ListParties))
	router.Handle("GET /v1/ishare/parties/{id}", web.Shows("id", service.GetParty))
	router.Handle("PUT /v1/ishare/parties/{id}", r.update)
	router.Handle("DELETE /v1/ishare/parties/{id}", web.Deletes("id", service.DeleteParty))
}

func (r routes) update(c *web.Call) error {
	body, err := c.Body(maxPartyBytes)
	if err != nil {
		return err
	}
	return c.Done(r.service.UpdateParty(c.Context(), c.Who, c.PathValue("id"), body))
}
