package device

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/internal/authtest"
)

// Hashes of hono-secret, made with Python's hashlib.
const (
	unsalted  = `"pwd-hash":"1kkUGFVe8TyUi+9KxFPkOXRFU0drt2mO5xLRRrBOkHY="`
	salted256 = `"hash-function":"sha-256","salt":"Mq7wFw==","pwd-hash":"1kQQ9W8XcSjhdmpU8aPDG82sECym36WMOUDNgGvhFF0="`
	salted512 = `"hash-function":"sha512","salt":"Mq7wFw==","pwd-hash":"7Er7dwVjZf59fIGIjJaTxpm7lQpSVzpjrHm8mt6eyzgvO3HbkXwVQPHddLsnOJ8qt3rcFqp4UZTJKXYT9lMx8w=="`
)

func (f *fixture) signIn(user, password string) error {
	_, err := f.CheckPassword(f.t.Context(), SignIn{User: user, Password: password, Shared: true})
	return err
}

func TestWhichSecretsSignIn(t *testing.T) {
	f := newFixture(t)
	for i, c := range []struct {
		members string
		right   bool
	}{
		{unsalted, true}, {salted256, true}, {salted512, true},
		{`"secrets":[{"pwd-plain":"hono-secret"}]`, true},
		{`"secrets":[{"pwd-plain":"the next one"},{` + salted256 + `}]`, true},
		{unsalted + `,"enabled":false`, false},
		{unsalted + `,"not-before":"2030-01-01T00:00:01Z"`, false},
		{unsalted + `,"not-after":"2029-12-31T23:59:59Z"`, false},
		{`"secrets":[{"pwd-plain":"the next one"},{"enabled":false,` + unsalted + `}]`, false},
	} {
		name := fmt.Sprint("u", i)
		if got := f.importRows(auth.ImportOptions{}, password("d", name, c.members)); got != "created" {
			t.Fatalf("%s: %s", c.members, got)
		}
		who, err := f.CheckPassword(t.Context(), SignIn{User: name + "@T", Password: "hono-secret"})
		if !c.right {
			authtest.Refused(t, err, auth.Unauthenticated, "wrong")
		} else if err != nil || who != (Identity{"T", "d", name}) {
			t.Errorf("%s: %+v, %v", c.members, who, err)
		}
		authtest.Refused(t, f.signIn(name+"@T", "hono-secreT"), auth.Unauthenticated, "wrong")
	}
	for _, user := range []string{"u0", "@T", "u0@", "u0@T@T", "u0@U", "\xff@T", `"@T`, strings.Repeat("u", 5000) + "@T"} {
		authtest.Refused(t, f.signIn(user, "hono-secret"), auth.Unauthenticated, "auth-id@tenant")
	}
}

func TestARememberedPasswordEndsWithItsSecret(t *testing.T) {
	f := newFixture(t)
	f.importRows(auth.ImportOptions{}, password("d", "u", `"secrets":[{"pwd-plain":"old","not-after":"2030-01-01T00:01:00Z"},{"pwd-plain":"new"}]`))
	authtest.Must(t, f.signIn("u@T", "old"))
	f.clock.Advance(61 * time.Second)
	authtest.Refused(t, f.signIn("u@T", "old"), auth.Unauthenticated, "wrong")
	authtest.Must(t, f.signIn("u@T", "new"))
}

func TestAnAliasSharesItsTenantsBudget(t *testing.T) {
	f := newFixture(t)
	_, err := f.UpdateTenant(t.Context(), admin, "T", []byte(`{"alias":"other"}`), nil)
	authtest.Must(t, err)
	f.importRows(auth.ImportOptions{}, password("d", "u", unsalted))
	if who, err := f.CheckPassword(t.Context(), SignIn{User: "u@other", Password: "hono-secret"}); err != nil || who.Tenant != "T" {
		t.Errorf("%+v, %v", who, err)
	}
	for i := range 10 {
		authtest.Refused(t, f.signIn("u@T", fmt.Sprint(i)), auth.Unauthenticated, "wrong")
	}
	authtest.Refused(t, f.signIn("u@other", "hono-secret"), auth.Throttled, "too many")
}

func TestAnUnknownHashOrOneThatWouldTakeDaysIsNotTried(t *testing.T) {
	for _, secret := range []passwordSecret{
		{Function: "bcrypt", Hash: "$2a$31$" + strings.Repeat("a", 53)},
		{Function: "md5", Hash: "1kkUGFVe8TyUi+9KxFPkOXRFU0drt2mO5xLRRrBOkHY="}, // the password's SHA-256
	} {
		if right, err := newFixture(t).matches(t.Context(), Identity{}, secret, "hono-secret"); right || err != nil {
			t.Errorf("%s: %t, %v", secret.Function, right, err)
		}
	}
}
