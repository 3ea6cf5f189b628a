// Package admin serves Credence's own routes for accounts and the history.
package admin

import (
	"github.com/credence/credence/auth/account"
	"github.com/credence/credence/auth/device"
	"github.com/credence/credence/httpapi/internal/web"
)

const maxAccountBytes = 128 << 10

type routes struct {
	accounts  *account.Service
	devices   *device.Service
	histories map[string]web.History
}

// Register adds the routes.
func Register(router *web.Router, devices *device.Service) {
	r := routes{router.Accounts, devices, router.Histories}
	r.histories["accounts"] = r.accounts.History
	router.Handle("GET /v1/accounts", web.Lists(r.accounts.List))
	router.Handle("POST /v1/accounts", r.createAccount)
	router.Handle("GET /v1/accounts/{name}", web.Shows("name", r.accounts.Get))
	router.Handle("PUT /v1/accounts/{name}", r.updateAccount)
	router.Handle("DELETE /v1/accounts/{name}", web.Deletes("name", r.accounts.Delete))
	router.Handle("GET /v1/history", r.history)
}

func (r routes) createAccount(c *web.Call) error {
	body, err := c.Body(maxAccountBytes)
	if err != nil {
		return err
	}
	created, err := r.accounts.Create(c.Context(), c.Who, body)
	if err != nil {
		return err
	}
	return web.Created(c, created, "v1", "accounts", created.Name)
}

func (r routes) updateAccount(c *web.Call) error {
	body, err := c.Body(maxAccountBytes)
	if err != nil {
		return err
	}
	return c.Done(r.accounts.Update(c.Context(), c.Who, c.PathValue("name"), body))
}
