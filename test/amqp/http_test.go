package amqp_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/credence/credence/test/internal/harness"
)

type page[T any] struct {
	Total  int
	Result []T
}

type call struct {
	method, path string
	body         any
	status       int
	mention      string // in the response's body
}

func callAll(t *testing.T, server *harness.Server, calls []call) {
	t.Helper()
	for _, c := range calls {
		response := server.HTTP(t, server.Admin, c.method, c.path, c.body)
		if response.Status != c.status || !strings.Contains(response.Body, c.mention) {
			t.Errorf("%s %s %.100v: %d %s; want %d with %q", c.method, c.path, c.body, response.Status, response.Body, c.status, c.mention)
		} else if c.status >= 400 && harness.Decode[struct{ Error string }](t, response.Body).Error == "" {
			t.Errorf("%s %s: the body %s describes no error", c.method, c.path, response.Body)
		}
	}
}

func TestAccounts(t *testing.T) {
	eachServer(t, func(t *testing.T, server *harness.Server) {
		const ann = `{"name":"ann","password":"12345678","email":"ann@example.org","roles":["adapter"],"tenants":["*"],"groups":["realm.group"]}`
		callAll(t, server, []call{
			{"POST", "/v1/accounts", ann, 201, ""},
			{"POST", "/v1/accounts", ann, 409, ""},
			{"GET", "/v1/accounts/ann", nil, 200, "realm.group"},
			{"GET", "/v1/accounts/bob", nil, 404, ""},
			{"PUT", "/v1/accounts/bob", `{"password":"12345678"}`, 404, ""},
			{"POST", "/v1/accounts", `{"name":"bob","password":"1234567"}`, 400, "password"},
			{"POST", "/v1/accounts", harness.Account{Name: "bob", Password: strings.Repeat("x", 1025)}, 400, "password"},
			{"POST", "/v1/accounts", `{"password":"12345678"}`, 400, "name"},
			{"POST", "/v1/accounts", `{"name":"bob","password":"12345678","roles":["king"]}`, 400, "role"},
			{"POST", "/v1/accounts", `{"name":"bob","password":"12345678","rolls":[]}`, 400, "rolls"},
			{"POST", "/v1/accounts", `{"name":`, 400, ""},
			{"POST", "/v1/accounts", harness.Account{Name: "bob", Password: strings.Repeat("x", 1024)}, 201, ""},
			{"GET", "/v1/accounts?pageSize=-1", nil, 400, "pageSize"},
			{"DELETE", "/v1/accounts/admin", nil, 409, ""},
			{"PUT", "/v1/accounts/admin", `{"roles":["adapter"]}`, 409, ""},
			{"PUT", "/v1/accounts/admin", `{"roles":["admin"],"enabled":false}`, 409, ""},
			{"PUT", "/v1/accounts/ann", `{"roles":["admin"]}`, 204, ""},
		})

		asAnn := harness.Account{Name: "ann", Password: "12345678"}
		replaced := server.HTTP(t, asAnn, "GET", "/v1/accounts/ann", nil).Want(t, 200).Body
		all := server.HTTP(t, asAnn, "GET", "/v1/accounts", nil).Want(t, 200).Body
		for _, unwanted := range []string{"example.org", "realm.group", "adapter", "argon2", `"password"`} {
			if strings.Contains(replaced+all, unwanted) {
				t.Errorf("%s shows in %s or %s", unwanted, replaced, all)
			}
		}
		second := harness.Decode[page[harness.Account]](t, server.HTTP(t, asAnn, "GET", "/v1/accounts?pageSize=1&pageOffset=1", nil).Want(t, 200).Body)
		if second.Total != 3 || len(second.Result) != 1 || second.Result[0].Name != "ann" {
			t.Errorf("the second page is %+v, want ann of 3", second)
		}

		server.HTTP(t, asAnn, "DELETE", "/v1/accounts/admin", nil).Want(t, 204)
		if challenge := server.HTTP(t, server.Admin, "GET", "/v1/accounts", nil).Want(t, 401).Header.Get("WWW-Authenticate"); !strings.HasPrefix(challenge, "Basic") {
			t.Errorf("the challenge is %q", challenge)
		}
		server.Restart(t) // admin.password counts at the first start only.
		server.HTTP(t, server.Admin, "GET", "/v1/accounts", nil).Want(t, 401)
	})
}

func TestTenantsAndDevices(t *testing.T) {
	eachServer(t, func(t *testing.T, server *harness.Server) {
		for _, path := range []string{"/healthz", "/readyz"} {
			server.HTTP(t, harness.Account{}, "GET", path, nil).Want(t, 200)
		}
		callAll(t, server, []call{
			{"GET", "/v1/tenants/DEFAULT_TENANT", nil, 200, ""},
			{"GET", "/v1/tenants/acme", nil, 404, ""},
			{"POST", "/v1/devices/acme/4711", nil, 404, ""},
			{"POST", "/v1/tenants/acme", `{"ext":{"city":"Bonn"}}`, 201, `"acme"`},
			{"POST", "/v1/tenants/acme", nil, 409, ""},
			{"GET", "/v1/tenants/acme", nil, 200, "Bonn"},
			{"POST", "/v1/tenants/a%20b", nil, 400, ""},
			{"POST", "/v1/devices/acme/4711", `{"ext":{"model":"T1"}}`, 201, `"4711"`},
			{"POST", "/v1/devices/acme/4711", nil, 409, ""},
			{"GET", "/v1/devices/acme/4711", nil, 200, "T1"},
			{"POST", "/v1/devices/acme/4712", `{"colour":1}`, 400, "colour"},
			{"POST", "/v1/devices/acme/4712", `{"ext":{"a":"` + strings.Repeat("x", 16000) + `"}}`, 413, ""},
			{"GET", "/v1/devices/acme/4712", nil, 404, ""},
			{"DELETE", "/v1/devices/acme/4712", nil, 404, ""},
		})
		created := server.HTTP(t, server.Admin, "POST", "/v1/devices/acme/4712", nil).Want(t, 201).Header
		if !strings.HasSuffix(created.Get("Location"), "/v1/devices/acme/4712") || created.Get("ETag") == "" {
			t.Errorf("a new device has the headers %v", created)
		}

		// Credentials go with their device and their tenant, and do not come back with the name.
		links := adminLinks(t, server, "acme")
		links.Call(t, "add", pskA).Want(t, 201)
		server.HTTP(t, server.Admin, "DELETE", "/v1/devices/acme/4711", nil).Want(t, 204)
		links.Call(t, "get", getA).Want(t, 404)
		links.Call(t, "add", pskA).Want(t, 412)
		links.Call(t, "add", psk("4712", "a")).Want(t, 201)
		server.HTTP(t, server.Admin, "DELETE", "/v1/tenants/acme", nil).Want(t, 204)
		links.Call(t, "get", getA).Want(t, 404)
		server.HTTP(t, server.Admin, "POST", "/v1/tenants/acme", nil).Want(t, 201)
		server.HTTP(t, server.Admin, "GET", "/v1/devices/acme/4712", nil).Want(t, 404)
		links.Call(t, "get", getA).Want(t, 404)
	})
}

func TestHistory(t *testing.T) {
	type entry struct {
		Time    time.Time
		Actor   string
		Changes []struct{ Action, Subject string }
	}
	eachServer(t, func(t *testing.T, server *harness.Server) {
		tenant := server.NewTenant(t, "4711")
		account := server.NewAccount(t, "provisioner", tenant)
		links := harness.OpenLinks(t, server.Connect(t, account), "credentials/"+tenant)
		links.Call(t, "add", pskA).Want(t, 201)
		links.Call(t, "add", pskA).Want(t, 409)
		links.Call(t, "get", getA).Want(t, 200)
		links.Call(t, "remove", barePSK).Want(t, 204)

		for query, want := range map[string]struct {
			subject string
			actors  []string // of the newest entries
		}{
			"tenant=" + tenant: {"4711", []string{account.Name, account.Name, "admin"}},
			"area=accounts":    {account.Name, []string{"admin"}},
			"area=tenants":     {tenant, []string{"admin"}},
		} {
			body := server.HTTP(t, server.Admin, "GET", "/v1/history?"+query, nil).Want(t, 200).Body
			history := harness.Decode[page[entry]](t, body)
			matches := func(e entry, actor string) bool {
				return e.Actor == actor && !e.Time.IsZero() && len(e.Changes) > 0 &&
					e.Changes[0].Action != "" && strings.Contains(e.Changes[0].Subject, want.subject)
			}
			newest := history.Result[:min(len(want.actors), len(history.Result))]
			if history.Total != len(history.Result) || !slices.EqualFunc(newest, want.actors, matches) {
				t.Errorf("the history of %s is %s, want %+v", query, body, want)
			}
			if strings.Contains(body, "AQIDBAUGBwg") || strings.Contains(body, account.Password) {
				t.Errorf("the history holds a secret: %s", body)
			}
		}
	})
}
