package verify

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/credence/credence/auth/internal/authtest"
)

var callers = []Identity{
	{Kind: OAuth, Scopes: []string{"a", "b"}}, {Kind: OAuth}, {Kind: IShare, Scopes: []string{"a"}}, {Kind: OCPI}, {Kind: Device, Tenant: "a"},
}

func admits(query string, who *Identity) bool {
	demand, err := ParseDemand(query)
	return err == nil && demand.Check(who) == nil
}

func TestAQueryAdmitsWhomAllItsPartsAdmit(t *testing.T) {
	part := rapid.StringMatching(`kind=(oauth|ocpi|device)(,(oauth|ishare))?|(scope|tenant|role)=([ab]([+,][ab])?)?`)
	authtest.Property(t, func(t *rapid.T) {
		parts := rapid.SliceOfN(part, 0, 3).Draw(t, "parts")
		for _, who := range callers {
			want := true
			for _, part := range parts {
				want = want && admits(part, &who)
			}
			if admits(strings.Join(parts, "&"), &who) != want {
				t.Fatalf("%q admits %+v: %t", parts, who, !want)
			}
		}
	})
}

// A proxy may put a part of the caller's URL into the query.
func FuzzAppendingNeverWidens(f *testing.F) {
	for _, seed := range []string{",a", "&tenant=a", "&kind=device;", "%zz", "+a&scope="} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, rest string) {
		for _, who := range callers {
			if admits("tenant=other"+rest, &who) || admits("scope=other"+rest, &who) {
				t.Errorf("%+v is admitted", who)
			}
		}
	})
}
