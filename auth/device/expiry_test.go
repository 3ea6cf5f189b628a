package device

import (
	"fmt"
	"testing"
	"time"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/internal/authtest"
)

func TestExpiringFollowsEveryChange(t *testing.T) {
	f := newFixture(t)
	const day = 24 * time.Hour
	want := func(list string) {
		t.Helper()
		found, err := f.Expiring(t.Context(), admin, "T", 30*day, 10)
		authtest.Must(t, err)
		got := ""
		for _, e := range found {
			got += fmt.Sprintf("%s/%s:%s ", e.DeviceID, e.AuthID, e.At.Format("01-02"))
		}
		if got != list {
			t.Errorf("expiring: %q, want %q", got, list)
		}
	}
	ends := func(date string) string { return `{"pwd-hash":"AQID","not-after":"` + date + `T00:00:00Z"}` }
	f.importRows(auth.ImportOptions{},
		password("d1", "late", `"secrets":[`+ends("2030-01-05")+`,`+ends("2030-01-20")+`]`),
		password("d2", "soon", `"secrets":[`+ends("2030-01-03")+`]`),
		password("d2", "over", `"secrets":[`+ends("2029-12-30")+`]`),
		password("d3", "far", `"secrets":[`+ends("2030-02-05")+`,`+ends("0001-01-01")+`]`),
		password("d3", "forgotten", `"secrets":[`+ends("2029-01-01")+`]`),
		password("d3", "last", `"secrets":[`+ends("9999-12-31")+`]`),
		password("d3", "succeeded", `"secrets":[`+ends("2030-01-02")+`,{"pwd-hash":"AQID"}]`),
		password("d3", "disabled", `"enabled":false,"secrets":[`+ends("2030-01-02")+`]`))
	want("d2/over:12-30 d2/soon:01-03 d1/late:01-20 ")

	writes := []Write{{Operation: Update, Body: []byte(password("d2", "soon", `"secrets":[`+ends("2030-01-25")+`]`))}}
	f.Apply(t.Context(), admin, f.scope, writes)
	authtest.Must(t, writes[0].Err)
	f.clock.Advance(6 * day)
	want("d1/late:01-20 d2/soon:01-25 d3/far:02-05 ")

	_, err := f.SetCredentials(t.Context(), admin, "T", "d1", []byte("[]"), nil)
	authtest.Must(t, err)
	authtest.Must(t, f.DeleteDevice(t.Context(), admin, "T", "d2", nil))
	want("d3/far:02-05 ")

	_, err = f.Expiring(t.Context(), &auth.Caller{Roles: []auth.Role{auth.Provisioner}, Tenants: []string{"U"}}, "T", day, 1)
	authtest.Refused(t, err, auth.Forbidden, "")
	authtest.Must(t, f.DeleteDevices(t.Context(), admin, "T"))
	want("")
	f.finishPurges()
	f.wantCollections(1) // the gate
}
