package account_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/account"
	"github.com/credence/credence/auth/internal/authtest"
)

var admin = authtest.Admin

func newService(t *testing.T) *account.Service {
	clock := new(authtest.Clock)
	s := account.New(authtest.Store(t, clock), account.Options{Now: clock.Now})
	created, err := s.Bootstrap(t.Context(), "first-password", func() error { return nil })
	if !created || err != nil {
		t.Fatalf("Bootstrap = %t, %v", created, err)
	}
	return s
}

func TestAnAdministratorAlwaysRemains(t *testing.T) {
	s, ctx := newService(t), t.Context()
	authtest.Refused(t, s.Delete(ctx, admin, "admin"), auth.Conflict, "last")
	authtest.Refused(t, s.Update(ctx, admin, "admin", []byte(`{"roles":["adapter"]}`)), auth.Conflict, "last")
	authtest.Refused(t, s.Update(ctx, admin, "admin", []byte(`{"roles":["admin"],"enabled":false}`)), auth.Conflict, "last")
	_, err := s.Create(ctx, admin, []byte(`{"name":"second","password":"second-password","roles":["admin"]}`))
	authtest.Must(t, err)
	authtest.Must(t, s.Delete(ctx, admin, "admin"))
	authtest.Refused(t, s.Delete(ctx, admin, "second"), auth.Conflict, "last")
	if created, err := s.Bootstrap(ctx, "first-password", nil); created || err != nil {
		t.Errorf("the next start brought admin back: %t, %v", created, err)
	}
}

func TestRenew(t *testing.T) {
	s, ctx := newService(t), t.Context()
	const rights = `"roles":["adapter"],"tenants":["a"],"groups":["r.g"]`
	create := func() {
		_, err := s.Create(ctx, admin, []byte(`{"name":"x","password":"x-password",`+rights+`}`))
		authtest.Must(t, err)
	}
	create()
	login, err := s.SignIn(ctx, "x", "x-password", netip.Addr{})
	authtest.Must(t, err)
	renew := func() *account.Login {
		renewed, err := s.Renew(ctx, []*account.Login{login})
		authtest.Must(t, err)
		return renewed[0]
	}
	for _, c := range []struct {
		document string
		tenants  []string // nil: the login ends
	}{
		{`{"email":"x@example.com",` + rights + `}`, []string{"a"}},
		{`{"roles":["adapter","provisioner"],"tenants":["*"],"groups":["r.g"]}`, []string{"*"}},
		{`{"roles":["adapter"],"tenants":["b"],"groups":["r.g"]}`, nil},
		{`{"roles":["provisioner"],"tenants":["a"],"groups":["r.g"]}`, nil},
		{`{"roles":["adapter"],"tenants":["a"]}`, nil},
		{`{"enabled":false,` + rights + `}`, nil},
		{`{"password":"new-password",` + rights + `}`, nil},
	} {
		authtest.Must(t, s.Update(ctx, admin, "x", []byte(c.document)))
		if got := renew(); (got == nil) != (c.tenants == nil) || got != nil && !slices.Equal(got.Caller.Tenants, c.tenants) {
			t.Errorf("after %s the login is %+v, want the tenants %v", c.document, got, c.tenants)
		}
	}
	_, err = s.SignIn(ctx, "x", "x-password", netip.Addr{})
	authtest.Refused(t, err, auth.Unauthenticated, "wrong")
	authtest.Must(t, s.Delete(ctx, admin, "x"))
	if create(); renew() != nil {
		t.Error("a login outlived its account, because another got its name")
	}
}

func TestBadAccounts(t *testing.T) {
	s := newService(t)
	for document, mention := range map[string]string{
		`{"password":"long-enough"}`:                                   `"name"`,
		`{"name":"a:b","password":"long-enough"}`:                      `"name"`,
		`{"name":"a"}`:                                                 `"password" is missing`,
		`{"name":"a","password":"short"}`:                              "8 to 1024",
		`{"name":"a","password":"long\u0000enough"}`:                   "NUL",
		`{"name":"a","password":"long-enough","roles":["root"]}`:       `unknown role "root"`,
		`{"name":"a","password":"long-enough","role":"admin"}`:         `unknown member "role"`,
		`{"name":"a","password":"long-enough","tenants":[""]}`:         `"tenants"`,
		`{"name":"a","password":"long-enough","groups":["plain"]}`:     "<realm>.<group>",
		`{"name":"a","password":"long-enough","email":"A <a@b.test>"}`: `"email"`,
	} {
		_, err := s.Create(t.Context(), admin, []byte(document))
		authtest.Refused(t, err, auth.Invalid, mention)
	}
	if _, total, err := s.List(t.Context(), admin, auth.Page{}); total != 1 || err != nil {
		t.Errorf("%d accounts are stored (%v), want admin alone", total, err)
	}
}
