package console_test

import (
	"strings"
	"testing"

	"github.com/credence/credence/test/internal/harness"
)

// history has the credential that a form changed, although the form writes the device's whole set.
func history(t *testing.T, s *harness.Server, v visitor) {
	tenant := s.NewTenant(t, "d")
	admin(t, s, "PUT", "/v1/credentials/"+tenant+"/d", `[
		{"type":"psk","auth-id":"edited","secrets":[{"key":"AQID"}]},
		{"type":"hashed-password","auth-id":"bystander","ext":{"b":1,"a":2},"secrets":[{"pwd-plain":"a password","not-after":"2100-01-01T00:00:00Z","comment":"c"}]}]`)
	at := "?device=d&type=psk&auth-id=edited&tenant=" + tenant
	v.send(v.get("edit-credential"+at), "comment", "changed", "enabled", "on").want(200)
	v.send(v.get("new-psk-secret"+at), "key", "BAUG").want(200)
	v.send(v.get("delete-credential" + at)).want(200)
	text := v.get("history?tenant=" + tenant).want(200).text()
	for row, want := range map[string]int{"credential.update d psk edited": 2, "credential.remove d psk edited": 1, "bystander": 1} {
		if got := strings.Count(text, row); got != want {
			t.Errorf("the history has %q %d times, want %d: %s", row, got, want, text)
		}
	}
}
