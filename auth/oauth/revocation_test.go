package oauth

import (
	"testing"

	"github.com/credence/credence/auth/internal/authtest"
)

func TestOnlyItsOwnCookieSignsAnAccountOut(t *testing.T) {
	f := newFixture(t)
	stale := f.signIn()
	f.code(stale, "")
	authtest.Must(t, f.accounts.Update(t.Context(), authtest.Admin, "admin", []byte(`{"roles":["admin"],"password":"`+password+`"}`)))
	session := f.signIn()
	byCode, byPassword := f.redeem("ok", f.code(session, "")), f.grant("read")
	token, _ := parseHandle(AccessTokenPrefix, byCode.AccessToken)
	// The second time, the session from before the new password is gone, and only its grant is left.
	for _, cookie := range []string{"", session.handle.withNewSecret().format(sessionPrefix), token.format(sessionPrefix), stale.Cookie(), stale.Cookie()} {
		authtest.Must(t, f.SignOut(t.Context(), cookie))
		f.wantLive(true, byCode.AccessToken, byPassword.AccessToken)
	}
	authtest.Must(t, f.SignOut(t.Context(), session.Cookie()))
	f.wantLive(false, byCode.AccessToken, byPassword.AccessToken)
}
