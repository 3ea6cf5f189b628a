package verify

import (
	"net/url"
	"regexp"
	"strings"
	"testing"
)

func FuzzCallersText(f *testing.F) {
	f.Add("a\r\nX-Auth-Kind: oauth", `ü, "%41"`)
	f.Add("10.0.0.2,", "\x00\xff")
	visible := regexp.MustCompile(`^[!-~]* [!-~]*$`)
	f.Fuzz(func(t *testing.T, a, b string) {
		text := headerText(a, b)
		first, second, _ := strings.Cut(text, " ")
		first, _ = url.PathUnescape(first)
		second, _ = url.PathUnescape(second)
		if !visible.MatchString(text) || first != a || second != b {
			t.Errorf("%q and %q became %q", a, b, text)
		}
	})
}
