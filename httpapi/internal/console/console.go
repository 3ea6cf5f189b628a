// Package console serves the administrators' pages.
//
// Each kind of record describes itself as an [area], and one mechanism makes its
// list, its page and its forms of that. The roles named here only decide what is
// offered: each read and change goes to a service with the caller, and is checked there.
//
// All pages lie directly below /console/ and link to each other relatively, so they
// work behind any prefix. Ids travel in the query, where no character is special.
package console

import (
	"context"
	_ "embed" // the template and the stylesheet
	"net/http"
	"net/url"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/account"
	"github.com/credence/credence/auth/device"
	"github.com/credence/credence/auth/ishare"
	"github.com/credence/credence/auth/oauth"
	"github.com/credence/credence/auth/ocpi"
	"github.com/credence/credence/auth/station"
	"github.com/credence/credence/httpapi/internal/page"
	"github.com/credence/credence/httpapi/internal/web"
)

const root = "/console/"

var (
	//go:embed screen.html
	screenText string
	//go:embed parts.html
	partsText string
	//go:embed console.css
	style string

	screenPage = page.Parse[*screen](screenText, partsText)
)

// Services are what the console shows and changes.
type Services struct {
	Accounts  *account.Service
	Devices   *device.Service
	OAuth     *oauth.Service
	OCPI      *ocpi.Service
	IShare    *ishare.Service
	Stations  *station.Service
	Histories map[string]web.History
	Metrics   prometheus.Gatherer
	// MaxDocumentBytes bounds a tenant or a device, as it does in the management API.
	MaxDocumentBytes int
}

type console struct {
	Services
	site    *page.Site
	style   string
	menu    []menuEntry
	areas   []*area
	traffic *traffic
	// notices are what the parameter done may make a page say.
	notices map[string]string
}

type menuEntry struct {
	link
	role auth.Role
}

// Register adds the pages, and returns the job that samples the metrics for the plot.
func Register(site *page.Site, services Services) (job func(context.Context)) {
	c := &console{
		Services: services, site: site, style: site.Stylesheet(style), traffic: newTraffic(services.Metrics), notices: map[string]string{},
		areas: []*area{tenants, authorities, devices, credentials, secrets, accounts, clients, partners, parties, profiles, stations},
	}
	for _, a := range c.areas {
		a.register(c)
		if a == devices {
			c.menu = append(c.menu, menuEntry{link{Text: "Sign-in check", Href: "explain"}, auth.Provisioner})
		}
	}
	c.menu = append(c.menu, menuEntry{link{Text: "History", Href: "history"}, auth.Admin})
	c.handle("GET", "{$}", "./", overview)
	c.handle("GET", "explain", "explain", explain)
	c.handle("GET", "history", "history", history)
	c.handle("GET", "", "", func(*request) error { return auth.NotFound.Errorf("the console has no such page") })
	for _, pattern := range []string{"GET /{$}", "GET /console"} {
		site.Public(pattern, func(v *page.Visit) error { return v.Redirect(root) })
	}
	return c.traffic.run
}

// request is one visit by somebody who is signed in.
type request struct {
	*console
	visit *page.Visit
	ctx   context.Context
	who   *auth.Caller
	query url.Values
	// section is the entry of the menu that the page belongs to.
	section string
}

func (c *console) handle(method, path, section string, handler func(*request) error) {
	c.site.Private(method+" "+root+path, func(v *page.Visit) (err error) {
		r := &request{console: c, visit: v, ctx: v.Context(), who: v.Session.Caller, section: section}
		if r.query, err = url.ParseQuery(v.URL.RawQuery); err != nil {
			err = auth.Invalid.Errorf("the address is malformed")
		} else if err = handler(r); err == nil {
			return nil
		}
		if path == "" {
			return err // at any depth, where the menu's relative links lead nowhere
		}
		kind, reason := v.Explain(err)
		return r.render(int(kind), &screen{Title: page.Heading(kind), Problem: reason})
	})
}

// at returns a parameter of the page's address.
func (r *request) at(key string) string { return r.query.Get(key) }

func (r *request) area(path string) *area {
	return r.areas[slices.IndexFunc(r.areas, func(a *area) bool { return a.path == path })]
}

func (r *request) show(s *screen) error { return r.render(http.StatusOK, s) }

func (r *request) render(status int, s *screen) error {
	s.Style, s.Menu = r.style, []link{{Text: "Overview", Href: "./"}}
	for _, entry := range r.menu {
		if r.who.Has(entry.role) {
			s.Menu = append(s.Menu, entry.link)
		}
	}
	if s.Section = r.section; s.Notice == "" && r.visit.Method != http.MethodPost {
		s.Notice = r.notices[r.at("done")]
	}
	return screenPage.Render(r.visit, status, s)
}

// href returns the address of a page, with parameters as pairs of name and value. Empty ones are left out.
func href(path string, pairs ...string) string {
	separator := "?"
	for pair := range slices.Chunk(pairs, 2) {
		if name, value := pair[0], pair[1]; value != "" {
			path, separator = path+separator+name+"="+url.QueryEscape(value), "&"
		}
	}
	return path
}

// carry is href with some parameters of this page.
func (r *request) carry(path string, keys []string, more ...string) string {
	var pairs []string
	for _, key := range keys {
		pairs = append(pairs, key, r.at(key))
	}
	return href(path, append(pairs, more...)...)
}
