package cli

import (
	"fmt"
	"iter"
	"regexp"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// periodFlags each set two members, which end in Duration and Unit.
var periodFlags = []field{
	{flag: "ec-validity", member: "ecValidity", usage: "the longest `period` of an enrolment credential"},
	{flag: "at-validity", member: "atValidity", usage: "the longest `period` of an authorization ticket"},
	{flag: "at-preloading", member: "atPreloading", usage: "the longest `period` from a request to the start of its ticket"},
}

var levelFlags = []field{
	{flag: "assurance", member: "assuranceLevel", usage: "the highest assurance `level`, 0 to 7"},
	{flag: "confidence", member: "confidenceLevel", usage: "the highest confidence `level`, 0 to 3"},
}

var profiles = &operatorKind{
	noun: "profile", route: "profiles", nameMember: "name",
	candidates: func(in *invocation, _ string) iter.Seq2[jsontext.Value, error] {
		return in.server.Profiles(in.Context())
	},
	fields: []field{
		{"name", "name", textField, "a new `name`"},
		{"group", "groupId", textField, "its security `group`, as realm.group"},
		{"privacy", "privacyPolicy", textField, "the `policy` for signatures in ticket requests: OPTIONAL, WITHOUT_PRIVACY or WITH_PRIVACY"},
	},
	addFlags: func(flags *pflag.FlagSet) {
		for _, f := range periodFlags {
			flags.String(f.flag, "", f.usage+", with the unit s, m, h, d or y")
		}
		for _, f := range levelFlags {
			flags.Int(f.flag, 0, f.usage)
		}
		flags.StringSlice("permission", nil, "a `permission` as PSID, PSID:SSP or PSID:SSP:opaque, with the SSP in Base64; repeatable; replaces all")
	},
	applyFlags:  applyProfileFlags,
	exampleName: "DefaultProfile", exampleUpdate: "--at-validity 14d",
}

var profileListing = listingOf(func(p struct {
	ID          string           `json:"id"`
	Name        string           `json:"name"`
	Group       string           `json:"groupId"`
	Permissions []jsontext.Value `json:"permissions"`
	EditAllowed bool             `json:"editAllowed"`
}) [][]string {
	return [][]string{{p.Name, p.Group, strconv.Itoa(len(p.Permissions)), enabledText(&p.EditAllowed), p.ID}}
}, "NAME", "GROUP", "PERMISSIONS", "EDITABLE", "ID")

func profileCommand() *cobra.Command {
	create := &cobra.Command{
		Use: "create NAME", Short: "Create one profile", Args: oneArgument,
		Example: "  credence profile create DefaultProfile --group idn-l0.Atos --ec-validity 3y --at-validity 7d --at-preloading 30d --permission 36:Af/8",
	}
	list := &cobra.Command{
		Use: "list", Short: "List the profiles of the account's groups", Example: "  credence profile list --json", Args: noArguments,
		RunE: run(func(in *invocation) error { return in.list(profileListing, in.server.Profiles(in.Context())) }),
	}
	command := group("profile", "Manage the profiles of ITS stations", append(profiles.commands(create), list)...)
	create.Flag("name").Hidden = true // the argument gives it
	return command
}

var (
	periodForm  = regexp.MustCompile(`^([1-9]\d*)([smhdy])$`)
	periodUnits = map[string]string{"s": "SECONDS", "m": "MINUTES", "h": "HOURS", "d": "DAYS", "y": "YEARS"}
)

func applyProfileFlags(in *invocation, d document) (err error) {
	for _, f := range periodFlags {
		switch match := periodForm.FindStringSubmatch(in.text(f.flag)); {
		case match != nil:
			d[f.member+"Duration"], d[f.member+"Unit"] = jsontext.Value(match[1]), jsontext.Value(strconv.Quote(periodUnits[match[2]]))
		case in.given(f.flag) || d[f.member+"Duration"] == nil:
			return fmt.Errorf("--%s needs a positive number and the unit s, m, h, d or y, such as 30d", f.flag)
		}
	}
	for _, f := range levelFlags {
		if in.given(f.flag) {
			d[f.member] = jsontext.Value(in.text(f.flag))
		}
	}
	if in.given("permission") {
		given, _ := in.Flags().GetStringSlice("permission")
		d["permissions"], err = permissionsJSON(given)
	}
	return err
}

func permissionsJSON(given []string) (jsontext.Value, error) {
	permissions := make([]struct {
		PSID   uint64  `json:"psid"`
		SSP    *string `json:"ssp"`
		Opaque bool    `json:"opaque"`
	}, len(given))
	for i, text := range given {
		p, parts := &permissions[i], strings.SplitN(text, ":", 3)
		var err error
		p.Opaque = len(parts) == 3
		if p.PSID, err = strconv.ParseUint(parts[0], 10, 64); err != nil || p.Opaque && parts[2] != "opaque" {
			return nil, fmt.Errorf("--permission: %q is not PSID, PSID:SSP or PSID:SSP:opaque, with the PSID in decimal", text)
		}
		if len(parts) > 1 {
			p.SSP = &parts[1]
		}
	}
	return json.Marshal(permissions)
}
