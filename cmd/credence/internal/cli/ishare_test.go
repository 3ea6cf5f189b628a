package cli

import "testing"

func TestTokenEndpoint(t *testing.T) {
	for given, want := range map[string]string{
		"https://partner.example/":      "https://partner.example/connect/token",
		"https://partner.example/a?b=c": "https://partner.example/a?b=c",
		"http://[::1]:8080":             "http://[::1]:8080/connect/token",
		"http://partner.example":        "",
		"https://me:pw@partner.example": "",
		"partner.example":               "",
	} {
		if got, err := tokenEndpoint(given); got != want || (err == nil) != (want != "") {
			t.Errorf("%s gives %q, %v", given, got, err)
		}
	}
}
