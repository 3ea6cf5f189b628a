package operator_test

import (
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/credence/credence/test/internal/harness"
)

// run runs a command, split at its spaces, and checks its exit code and that it prints each of the mentions.
func (o operator) run(exitCode int, line, input string, mentions ...string) string {
	o.Helper()
	command := o.site.Command(o.account, strings.Fields(line)...)
	command.Stdin = input
	result := command.Run(o).Want(o, exitCode)
	for _, mention := range mentions {
		if !strings.Contains(result.Stdout+result.Stderr, mention) {
			o.Errorf("%s printed %.2000q and %.2000q, want %q", line, result.Stdout, result.Stderr, mention)
		}
	}
	return result.Stdout
}

func testCommands(o operator) {
	o.run(0, "profile create Typed --ec-validity 3y --at-validity 1h --at-preloading 30d --permission 36:Af/8,37:AQAAAA== --group "+o.group, "", "created profile Typed")
	o.run(0, "profile update Typed --at-validity 7d --assurance 2", "", "updated profile Typed")
	profile := harness.Decode[object](o, o.run(0, "profile show Typed --json", ""))
	harness.WantJSON(o, profile.String(), o.profileBody().with(object{"name": "Typed", "id": profile["id"], "assuranceLevel": 2}).String())
	o.run(1, "profile create Other --group "+o.group, "", "--ec-validity needs")
	o.run(1, "profile update Typed --json", "", "no flag says what to change")
	o.run(1, "profile update Typed --permission 36:Af/8:bitmap", "", "is not PSID")
	o.run(1, "profile show Missing", "", `no such profile: "Missing"`)

	der, _ := base64.StdEncoding.DecodeString(compressedKey)
	o.run(0, "station create --prefix CLI --serial-hex 00ff --key - --profile Typed --tags a,b", string(der), "created station CLI.00FF")
	o.run(0, "station update CLI.00FF --status ACTIVATED --key -", "-----BEGIN PUBLIC KEY-----\r\n"+exampleKey+"\r\n-----END PUBLIC KEY-----\r\n")
	o.run(1, "station update CLI.00FF --key -", "-----BEGIN EC PRIVATE KEY-----\nMAMCAQE=\n-----END EC PRIVATE KEY-----\n", "not one PUBLIC KEY")
	o.run(0, "station enrol CLI.00FF", "", exampleKey)
	station := harness.Decode[object](o, o.run(0, "station show CLI.00FF --json", ""))
	o.finds("tag=b&status=ACTIVATED", station.with(object{"serialId": "AP8=", "ecNumber": 1, "technicalPublicKey": exampleKey}))
	o.run(0, "station list --tag a", "", "CLI.00FF  ACTIVATED  Typed    a,b   1    "+station.text("id"))
	harness.WantJSON(o, o.run(0, "station list --status SUSPENDED --json", ""), "[]")
	o.run(0, "profile list", "", "Typed", o.group)
	o.run(1, "profile delete Typed", "", "while a station is on it")

	// A prefix with a dot can give two stations one name.
	twin := o.addStation(profile, object{"prefixId": "CLI.00FF", "serialId": ""})
	o.run(1, "station delete CLI.00FF", "", station.text("id"), twin.text("id"))
	o.run(0, "station delete "+twin.text("id"), "")
	o.run(0, "station delete CLI.00FF", "", "deleted station CLI.00FF")
	o.run(0, "profile delete "+profile.text("id"), "")
	harness.WantJSON(o, o.call("GET", "/v1/profiles", nil).Body, "[]")
}

func testImport(o operator) {
	const rows = 1100 // more than one request, and than one page of the list
	name := o.addProfile(nil).text("name")
	var file strings.Builder
	file.WriteString("\ufeffPrefix;Serial;Public Key;Status;Tags\r\n")
	for i := range rows {
		fmt.Fprintf(&file, "LOT;%04X;%s;activated;north,pilot\r\n", i, compressedKey)
	}
	fmt.Fprintf(&file, "LOT;0000;%s;activated;north,pilot\r\nLOT;0001;%s;;\r\nLOT;FFFF;%s;;\r\n", compressedKey, exampleKey, zeros(40))
	line := "station import - --serials hex --profile " + name
	mentions := []string{"rows: 1103 (1100 created, 1 unchanged, 0 replaced, 2 failed)\n", "line 1103: ", "import with replace", "line 1104: technicalPublicKey is not"}

	check := o.unchanged()
	o.run(1, line+" --dry-run", file.String(), mentions...)
	check()
	o.run(1, line, file.String(), mentions...)
	o.run(1, line, file.String(), "0 created, 1101 unchanged, 0 replaced, 2 failed")

	exported := o.run(0, "station list --json", "")
	all := harness.Decode[[]object](o, exported)
	if len(all) != rows || all[rows-1]["canonicalName"] != "LOT.044B" {
		o.Fatalf("the list has %d stations", len(all))
	}
	o.run(0, "station import -", exported, "0 created, 1100 unchanged")
	o.run(0, line+" --replace", "prefix,serial,key\nLOT,0001,"+exampleKey, "1 replaced")
	o.finds("canonicalId=TE9UAAE=", all[1].with(object{"technicalPublicKey": exampleKey, "tags": []string{}, "status": "ACTIVATED"}))
}
