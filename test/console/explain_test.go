package console_test

import (
	"encoding/json"
	"html"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/credence/credence/test/internal/harness"
)

var credentialLink = regexp.MustCompile(`href="(credential\?[^"]+)"`)

// explain holds the sign-in check against what an adapter is told.
func explain(t *testing.T, s *harness.Server, v visitor) {
	tenant := s.NewTenant(t, "d")
	cert, err := os.ReadFile(harness.NewAuthority(t).CertFile)
	harness.Check(t, err)
	quoted, _ := json.Marshal(string(cert))
	admin(t, s, "PUT", "/v1/tenants/"+tenant, `{"registration-limits":{"max-devices":2},
		"trusted-ca":[{"cert":`+string(quoted)+`,"auto-provisioning-enabled":true,"auth-id-template":"{{subject-cn}}"}]}`)
	admin(t, s, "PUT", "/v1/credentials/"+tenant+"/d", `[{"type":"x509-cert","auth-id":"CN=Pump,O=Acme","secrets":[{}]}]`)
	check := "explain?type=x509-cert&tenant=" + tenant + "&auth-id="
	v.get(check+"CN=other").want(200, "fails at the step “credentials”", "the auth-id is {{subject-cn}}", "registers a device when it first presents")

	check += "cn=Pump,+o=Acme"
	link := credentialLink.FindStringSubmatch(v.get(check).want(200, "Every step passes").HTML)
	if link == nil {
		t.Fatal("the check does not link to the credential")
	}
	v.get(html.UnescapeString(link[1])).want(200, "CN=Pump,O=Acme")

	admin(t, s, "PUT", "/v1/devices/"+tenant+"/d", `{"authorities":["auto-provisioning-enabled"]}`)
	v.get(check+"&for=new").want(200, "Every step passes", "this gateway may register it")
	s.HTTP(t, s.Admin, "GET", "/v1/devices/"+tenant+"/new", nil).Want(t, 404)
	v.get(check+"&for=..").want(200, "fails at the step “gateway”", "a device id must be")
	s.AddDevice(t, tenant, "last")
	v.get(check+"&for=new").want(200, "fails at the step “gateway”", "its limit of 2 devices")

	shared := `{"trust-anchor-group":"fleet","trusted-ca":[{"cert":` + string(quoted) + `}]}`
	admin(t, s, "PUT", "/v1/tenants/"+tenant, shared)
	if page := v.get(check).want(200, "Every step passes"); strings.Contains(page.HTML, "TLS server name") {
		t.Error("a CA that one tenant trusts is called shared")
	}
	admin(t, s, "PUT", "/v1/tenants/"+s.NewTenant(t), shared)
	v.get(check).want(200, "Every step passes", "name the tenant in the TLS server name")

	links := harness.OpenLinks(t, s.Connect(t, s.Admin), "credentials/"+tenant)
	for authID, finding := range map[string]string{"a@b": "holds an @", "weak": "Its hash function is none of"} {
		links.Call(t, "add", []byte(`{"device-id":"d","type":"hashed-password","auth-id":"`+authID+`","pwd-hash":"AQID","hash-function":"md5"}`))
		v.get("explain?type=hashed-password&tenant="+tenant+"&auth-id="+authID).want(200, "fails at the step", finding)
	}
}
