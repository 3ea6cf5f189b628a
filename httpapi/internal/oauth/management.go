package oauth

import (
	rules "github.com/credence/credence/auth/oauth"
	"github.com/credence/credence/httpapi/internal/web"
)

const maxClientBytes = 128 << 10

func (r routes) registerManagement() {
	r.Histories["oauth"] = r.rules.History
	r.Handle("GET /v1/clients", r.listClients)
	r.Handle("POST /v1/clients", r.createClient)
	r.Handle("GET /v1/clients/{id}", r.getClient)
	r.Handle("PUT /v1/clients/{id}", r.updateClient)
	r.Handle("DELETE /v1/clients/{id}", r.deleteClient)
	r.Handle("POST /v1/clients/{id}/secret", r.replaceSecret)
	r.Handle("GET /v1/accounts/{name}/grants", r.listGrants)
	r.Handle("DELETE /v1/accounts/{name}/grants/{id}", r.revokeGrant)
	r.Handle("POST /v1/signing-keys", r.rotateKey)
}

func (r routes) listClients(c *web.Call) error {
	page, err := c.Page()
	if err != nil {
		return err
	}
	clients, total, err := r.rules.Clients(c.Context(), c.Who, page)
	if err != nil {
		return err
	}
	return web.OK(c, web.List[rules.Client]{Total: total, Result: clients})
}

func readRegistration(c *web.Call) (rules.Registration, error) {
	body, err := c.Body(maxClientBytes)
	if err != nil {
		return rules.Registration{}, err
	}
	return rules.ParseRegistration(body)
}

func (r routes) createClient(c *web.Call) error {
	registration, err := readRegistration(c)
	if err == nil {
		registration, err = r.rules.CreateClient(c.Context(), c.Who, registration)
	}
	if err != nil {
		return err
	}
	return web.Created(c, registration, "v1", "clients", registration.ID)
}

func (r routes) getClient(c *web.Call) error {
	found, err := r.rules.Client(c.Context(), c.Who, c.PathValue("id"))
	if err != nil {
		return err
	}
	return web.OK(c, found)
}

func (r routes) updateClient(c *web.Call) error {
	registration, err := readRegistration(c)
	if err != nil {
		return err
	}
	return c.Done(r.rules.UpdateClient(c.Context(), c.Who, c.PathValue("id"), registration))
}

func (r routes) deleteClient(c *web.Call) error {
	return c.Done(r.rules.DeleteClient(c.Context(), c.Who, c.PathValue("id")))
}

func (r routes) replaceSecret(c *web.Call) error {
	registration, err := r.rules.ReplaceClientSecret(c.Context(), c.Who, c.PathValue("id"))
	if err != nil {
		return err
	}
	return web.OK(c, registration)
}

func (r routes) listGrants(c *web.Call) error {
	page, err := c.Page()
	if err != nil {
		return err
	}
	grants, total, err := r.rules.Grants(c.Context(), c.Who, c.PathValue("name"), page)
	if err != nil {
		return err
	}
	return web.OK(c, web.List[rules.Grant]{Total: total, Result: grants})
}

func (r routes) revokeGrant(c *web.Call) error {
	return c.Done(r.rules.RevokeGrant(c.Context(), c.Who, c.PathValue("name"), c.PathValue("id")))
}

func (r routes) rotateKey(c *web.Call) error {
	withdraw, err := c.Flag("withdraw")
	if err != nil {
		return err
	}
	id, err := r.rules.RotateKey(c.Context(), c.Who, withdraw)
	if err != nil {
		return err
	}
	return web.OK(c, struct {
		ID string `json:"kid"`
	}{id})
}
