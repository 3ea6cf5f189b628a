package operator

import (
	"net/http"

	"github.com/credence/credence/auth/station"
	"github.com/credence/credence/httpapi/internal/web"
)

func (r routes) listProfiles(c *web.Call) error {
	all, err := r.rules.Profiles(c.Context(), c.Who)
	if err != nil {
		return err
	}
	return web.OK(c, all)
}

func (r routes) createProfile(c *web.Call) error {
	p, err := readBody(c, station.ParseProfile)
	if err == nil {
		p, err = r.rules.CreateProfile(c.Context(), c.Who, p)
	}
	if err == nil {
		r.locate(c, "profiles", p.ID)
	}
	return reply(c, http.StatusCreated, p, p.Version, err)
}

func (r routes) getProfile(c *web.Call) error {
	p, err := r.rules.Profile(c.Context(), c.Who, c.PathValue("id"))
	return reply(c, http.StatusOK, p, p.Version, err)
}

func (r routes) updateProfile(c *web.Call) error {
	p, err := readBody(c, station.ParseProfile)
	if err == nil {
		p, err = r.rules.UpdateProfile(c.Context(), c.Who, c.PathValue("id"), p, c.IfMatch())
	}
	return reply(c, http.StatusOK, p, p.Version, err)
}

// deleteProfile answers 200 without a body.
func (r routes) deleteProfile(c *web.Call) error {
	return r.rules.DeleteProfile(c.Context(), c.Who, c.PathValue("id"), c.IfMatch())
}
