package wire

import (
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/credence/credence/auth/internal/authtest"
)

var tokens = rapid.StringMatching(`[!-~]{1,64}`)

func TestHeadersAreReadBack(t *testing.T) {
	if got := Readings("dG9rZW4tYQ=="); !slices.Equal(got, []string{"dG9rZW4tYQ==", "token-a"}) {
		t.Errorf("got %q", got)
	}
	authtest.Property(t, func(t *rapid.T) {
		token := tokens.Draw(t, "token")
		for _, header := range []string{Authorization(token, true), Authorization(token, false), Authorization(token+"\n", false)} {
			if !slices.Contains(Readings(strings.TrimPrefix(header, "Token ")), token) {
				t.Fatalf("%q is not read as %q", header, token)
			}
		}
	})
}

func TestCredentialsAreReadBack(t *testing.T) {
	role := rapid.Custom(func(t *rapid.T) Role {
		return Role{
			Party{rapid.SampledFrom([]string{"CPO", "EMSP", "NSP"}).Draw(t, "role"), rapid.StringMatching(`[A-Z]{2}`).Draw(t, "country"), rapid.StringMatching(`[A-Z0-9]{3}`).Draw(t, "party")},
			BusinessDetails{Name: rapid.StringMatching(`[ -~é€😀]{1,100}`).Draw(t, "name")},
		}
	})
	authtest.Property(t, func(t *rapid.T) {
		version := rapid.SampledFrom(Known).Draw(t, "version")
		want := Credentials{Token: tokens.Draw(t, "token"), URL: "https://example.com/versions"}
		want.Roles = rapid.SliceOfNDistinct(role, 1, 5, func(r Role) Party { return r.Party }).Draw(t, "roles")
		document, _ := json.Marshal(NewCredentials(version, want.Token, want.URL, want.Roles))
		if version == V211 {
			want.Roles = want.Roles[:1]
			want.Roles[0].Role = ""
		}
		if got, err := ParseCredentials(version, document); err != nil || !cmp.Equal(got, want) {
			t.Fatalf("%v\n%s", err, cmp.Diff(want, got))
		}
	})
}

func FuzzCredentials(f *testing.F) {
	f.Add(uint8(0), `{"token":"a","url":"https://a","party_id":"exa","country_code":"nl","business_details":{"name":"a","logo":null}}`)
	f.Add(uint8(3), `{"token":"a","url":"https://a","hub_party_id":"nlhub","roles":[{"role":"CPO","party_id":"EXA","country_code":"NL",
		"business_details":{"name":"a","logo":{"url":"https://a","category":"NEW","type":"png","width":5}}}]}`)
	f.Fuzz(func(t *testing.T, which uint8, document string) {
		version := Known[int(which)%len(Known)]
		parsed, err := ParseCredentials(version, []byte(document))
		if err != nil {
			return
		}
		if token := TokenOf([]byte(document)); token != parsed.Token {
			t.Fatalf("the tokens %q and %q differ", token, parsed.Token)
		}
		written, _ := json.Marshal(NewCredentials(version, parsed.Token, parsed.URL, parsed.Roles))
		again, err := ParseCredentials(version, written)
		if again.HubPartyID = parsed.HubPartyID; err != nil || !cmp.Equal(again, parsed) {
			t.Fatalf("%v\n%s", err, cmp.Diff(parsed, again))
		}
	})
}
