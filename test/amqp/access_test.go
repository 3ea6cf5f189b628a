package amqp_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/Azure/go-amqp"

	"github.com/credence/credence/test/internal/harness"
)

// How go-amqp reports the SASL outcomes auth and sys-temp.
const saslAuth, saslTemporary = "code 0x1", "code 0x4"

func wantSASL(t *testing.T, server *harness.Server, as harness.Account, outcome string) {
	t.Helper()
	if _, err := server.Dial(t, as, amqp.ConnOptions{}); err == nil || !strings.Contains(err.Error(), outcome) {
		t.Errorf("signing in as %s: %v, want %s", as.Name, err, outcome)
	}
}

func TestGuessingBehindAProxyHoldsUpOnlyTheGuesser(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, harness.Embedded(t), "http.proxies=127.0.0.1")
	for range 10 {
		server.HTTP(t, harness.Account{Name: "admin", Password: "not the password"}, "GET", "/v1/info", nil, "X-Forwarded-For", "192.0.2.1").Want(t, 401)
	}
	server.HTTP(t, server.Admin, "GET", "/v1/info", nil, "X-Forwarded-For", "192.0.2.2").Want(t, 200)
	harness.Eventually(t, "the log names the guesser", func() bool { return strings.Contains(server.Stderr(), "remote=192.0.2.1") })
}

func TestSignIn(t *testing.T) {
	eachServer(t, func(t *testing.T, server *harness.Server) {
		account := server.NewAccount(t, "admin", "*")
		wrong := harness.Account{Name: account.Name, Password: "not the password"}
		wantSASL(t, server, wrong, saslAuth)
		wantSASL(t, server, harness.Account{Name: "nobody", Password: account.Password}, saslAuth)
		for name, mechanism := range map[string]amqp.SASLType{"ANONYMOUS": amqp.SASLTypeAnonymous(), "EXTERNAL": amqp.SASLTypeExternal("admin")} {
			if _, err := server.Dial(t, harness.Account{}, amqp.ConnOptions{SASLType: mechanism}); err == nil {
				t.Errorf("%s was let in", name)
			}
		}
		if conn, err := amqp.Dial(harness.Context(t), server.AMQPURL, nil); err == nil {
			t.Error("a client without SASL was let in", conn.Close())
		}

		for range 9 { // with the failure over AMQP, ten
			server.HTTP(t, wrong, "GET", "/v1/accounts", nil).Want(t, 401)
		}
		server.HTTP(t, wrong, "GET", "/v1/accounts", nil).Want(t, 429)
		wantSASL(t, server, wrong, saslTemporary)
		server.Connect(t, server.Admin)
	})
}

func TestRolesAndTenants(t *testing.T) {
	eachServer(t, func(t *testing.T, server *harness.Server) {
		own, foreign := server.NewTenant(t, "4711"), server.NewTenant(t, "4711")
		provisioner, adapter := server.NewAccount(t, "provisioner", own, "unmade"), server.NewAccount(t, "adapter", own)
		conn := server.Connect(t, provisioner)
		writing := harness.OpenLinks(t, conn, "credentials/"+own)
		reading := harness.OpenLinks(t, server.Connect(t, adapter), "credentials/"+own)

		reading.Call(t, "add", pskA).Want(t, 403)
		writing.Call(t, "add", pskA).Want(t, 201)
		reading.Call(t, "update", pskA).Want(t, 403)
		reading.Call(t, "remove", barePSK).Want(t, 403)
		reading.Call(t, "get", getA).Want(t, 200)
		writing.Call(t, "get", getA).Want(t, 200)

		elsewhere := adminLinks(t, server, foreign)
		elsewhere.Call(t, "get", with(getA, `"tenant-id":"`+own+`"`)).Want(t, 404)
		elsewhere.Call(t, "add", pskA).Want(t, 201)
		writing.Call(t, "update", pskA).Want(t, 204)
		writing.Call(t, "remove", barePSK).Want(t, 204)
		harness.OpenLinks(t, server.Connect(t, server.NewAccount(t, "adapter", "*")), "credentials/"+foreign).Call(t, "get", getA).Want(t, 200)

		unmade := harness.OpenLinks(t, conn, "credentials/unmade")
		unmade.Call(t, "get", getA).Want(t, 404)
		unmade.Call(t, "add", pskA).Want(t, 412)

		refusal := func(conn *amqp.Conn, tenant string) string {
			ctx := harness.Context(t)
			session, err := conn.NewSession(ctx, nil)
			harness.Check(t, err)
			_, sending := session.NewSender(ctx, "credentials/"+tenant, nil)
			_, receiving := session.NewReceiver(ctx, "credentials/"+tenant+"/replies", nil)
			if condition(sending) != amqp.ErrCondUnauthorizedAccess || condition(receiving) != amqp.ErrCondUnauthorizedAccess {
				t.Fatalf("attaching to %s: %v and %v, want unauthorized-access", tenant, sending, receiving)
			}
			return strings.ReplaceAll(sending.Error()+receiving.Error(), tenant, "")
		}
		if made, missing := refusal(conn, foreign), refusal(conn, own+"0000"); made != missing {
			t.Errorf("the refusals tell which tenant exists: %s and %s", made, missing)
		}
		for _, role := range []string{"", "operator", "backend"} {
			refusal(server.Connect(t, server.NewAccount(t, role, "*")), own)
		}
		refusal(server.Connect(t, server.NewAccount(t, "adapter")), own)

		for _, c := range []struct {
			as           harness.Account
			method, path string
			status       int
		}{
			{provisioner, "POST", "/v1/devices/" + own + "/new", 201},
			{provisioner, "GET", "/v1/devices/" + foreign + "/4711", 403},
			{provisioner, "GET", "/v1/devices/missing/4711", 403},
			{provisioner, "DELETE", "/v1/devices/" + foreign + "/4711", 403},
			{provisioner, "POST", "/v1/tenants/unmade", 403},
			{provisioner, "DELETE", "/v1/tenants/" + own, 403},
			{provisioner, "GET", "/v1/accounts", 403},
			{provisioner, "DELETE", "/v1/accounts/" + adapter.Name, 403},
			{provisioner, "GET", "/v1/history?area=accounts", 403},
			{adapter, "POST", "/v1/devices/" + own + "/another", 403},
			{harness.Account{}, "GET", "/v1/tenants/" + own, 401},
		} {
			server.HTTP(t, c.as, c.method, c.path, nil).Want(t, c.status)
		}
	})
}

func TestAccountChangesReachOpenConnections(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		server := harness.Start(t, store)
		manager := replica(t, store, server)
		tenant, other := server.NewTenant(t, "4711"), server.NewTenant(t)
		put := func(account harness.Account) {
			manager.HTTP(t, manager.Admin, "PUT", "/v1/accounts/"+account.Name, account).Want(t, 204)
		}

		gainer := server.NewAccount(t, "adapter", tenant)
		gainerConn := server.Connect(t, gainer)
		gainerLinks := harness.OpenLinks(t, gainerConn, "credentials/"+tenant)
		gainer.Password, gainer.Roles, gainer.Tenants = "", []string{"adapter", "provisioner"}, []string{tenant, other}
		put(gainer)

		losers := map[string]*amqp.Conn{}
		for name, change := range map[string]func(*harness.Account){
			"password": func(a *harness.Account) { a.Password = "another password" },
			"tenant":   func(a *harness.Account) { a.Tenants = []string{other} },
			"role":     func(a *harness.Account) { a.Roles = []string{"adapter"} },
			"enabled":  func(a *harness.Account) { a.Enabled = new(false) },
			"itself":   nil,
		} {
			account := server.NewAccount(t, "provisioner", tenant)
			losers[name] = server.Connect(t, account)
			harness.OpenLinks(t, losers[name], "credentials/"+tenant).Call(t, "get", getA).Want(t, 404)
			if changed := account; change == nil {
				manager.HTTP(t, manager.Admin, "DELETE", "/v1/accounts/"+account.Name, nil).Want(t, 204)
			} else {
				changed.Password = ""
				change(&changed)
				put(changed)
			}
			if name != "tenant" && name != "role" {
				wantSASL(t, server, account, saslAuth)
			}
		}

		ctx := harness.Context(t)
		for name, conn := range losers {
			select {
			case <-conn.Done():
			case <-ctx.Done():
			}
			if condition(conn.Err()) != amqp.ErrCondUnauthorizedAccess {
				t.Errorf("after the account lost its %s, the connection has %v; want unauthorized-access", name, conn.Err())
			}
		}
		harness.Eventually(t, "the new role applies", func() bool { return gainerLinks.Call(t, "add", pskA).Status == 201 })
		harness.OpenLinks(t, gainerConn, "credentials/"+other).Call(t, "get", getA).Want(t, 404)
	})
}

func TestTLSAndExternal(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		authority := harness.NewAuthority(t)
		own := authority.Issue(t, "localhost")
		server := harness.Start(t, store, slices.Concat(own.Settings("amqp"), own.Settings("http"),
			[]string{"amqp.tls.client_ca_file=" + authority.CertFile})...)
		if !strings.HasPrefix(server.AMQPURL, "amqps://") || !strings.HasPrefix(server.HTTPURL, "https://") {
			t.Fatalf("the server listens on %s and %s", server.AMQPURL, server.HTTPURL)
		}
		server.TLS = authority.ClientConfig(nil)
		tenant := server.NewTenant(t, "4711")
		adminLinks(t, server, tenant).Call(t, "add", pskA).Want(t, 201)

		external := func(identity *harness.Certificate, claimed string) (*amqp.Conn, error) {
			return server.Dial(t, harness.Account{}, amqp.ConnOptions{
				SASLType: amqp.SASLTypeExternal(claimed), TLSConfig: authority.ClientConfig(identity),
			})
		}
		adapter := server.NewAccount(t, "adapter", tenant)
		certificate := authority.Issue(t, adapter.Name)
		conn, err := external(&certificate, "")
		harness.Check(t, err)
		links := harness.OpenLinks(t, conn, "credentials/"+tenant)
		links.Call(t, "get", getA).Want(t, 200)
		links.Call(t, "remove", barePSK).Want(t, 403)

		for name, identity := range map[string]*harness.Certificate{
			"no certificate":       nil,
			"an unknown name":      new(authority.Issue(t, "nobody")),
			"an unknown authority": new(harness.NewAuthority(t).Issue(t, "admin")),
		} {
			if _, err := external(identity, ""); err == nil {
				t.Errorf("a client with %s was let in", name)
			}
		}
		if conn, err := external(&certificate, "admin"); err == nil { // Refusing and ignoring the claim are both safe.
			harness.OpenLinks(t, conn, "credentials/"+tenant).Call(t, "remove", barePSK).Want(t, 403)
		}
		adapter.Enabled = new(false)
		server.HTTP(t, server.Admin, "PUT", "/v1/accounts/"+adapter.Name, adapter).Want(t, 204)
		if _, err := external(&certificate, ""); err == nil {
			t.Error("a disabled account was let in")
		}

		admin := authority.Issue(t, "admin")
		for name, c := range map[string]conversation{
			"proton/PLAIN":    {CAFile: authority.CertFile},
			"proton/EXTERNAL": {CAFile: authority.CertFile, CertFile: admin.CertFile, KeyFile: admin.KeyFile},
		} {
			t.Run(name, func(t *testing.T) { play(t, server, talkWithProton, c, scenarios["examples"]) })
		}
	})
}
