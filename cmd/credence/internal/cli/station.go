package cli

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/credence/credence/cmd/credence/internal/client"
	"github.com/credence/credence/cmd/credence/internal/importfile"
)

const statusNames = "REGISTERED, ACTIVATED, SUSPENDED or DEACTIVATED"

var stations = &operatorKind{
	noun: "station", route: "its", nameMember: "canonicalName", candidates: stationsNamed,
	fields: []field{
		{"prefix", "prefixId", textField, "the start of its canonical id, as ASCII `text`"},
		{"serial", "serialId", textField, "the end of its canonical id, in `Base64`"},
		{"status", "status", textField, "its `status`: " + statusNames},
		{"profile", "profile", textField, "the `name` of its profile"},
		{"tags", "tags", listField, "its `tags`"},
	},
	addFlags: func(flags *pflag.FlagSet) {
		flags.String("serial-hex", "", "the end of its canonical id, in `hexadecimal`")
		flags.String("key", "", "a `file` with its technical public key in PEM, DER or Base64, or - for standard input")
	},
	applyFlags:  applyStationFlags,
	exampleName: "ITS-STATION.0001", exampleUpdate: "--status SUSPENDED",
}

var stationListing = listingOf(func(s struct {
	ID       string   `json:"id"`
	Name     string   `json:"canonicalName"`
	Status   string   `json:"status"`
	Profile  string   `json:"profile"`
	Tags     []string `json:"tags"`
	ECNumber int64    `json:"ecNumber"`
}) [][]string {
	return [][]string{{s.Name, s.Status, s.Profile, strings.Join(s.Tags, ","), strconv.FormatInt(s.ECNumber, 10), s.ID}}
}, "NAME", "STATUS", "PROFILE", "TAGS", "ECS", "ID")

var stationFilters = []field{
	{flag: "canonical-id", member: "canonicalId", usage: "keep the one with this canonical `id`, in Base64"},
	{flag: "status", member: "status", usage: "keep those with this `status`: " + statusNames},
	{flag: "profile", member: "profile", usage: "keep those on the profile of this `name`"},
	{flag: "tag", member: "tag", usage: "keep those with this `tag`"},
}

func stationCommands() []*cobra.Command {
	create := &cobra.Command{
		Use: "create", Short: "Register one station", Args: noArguments,
		Example: "  credence station create --prefix ITS-STATION --serial-hex 0001 --key station.pub.pem --profile DefaultProfile",
	}
	list := &cobra.Command{
		Use: "list", Short: "List the stations of the account's groups", Args: noArguments, RunE: run(listStations),
		Example: "  credence station list --status ACTIVATED --tag PREPRODUCTION",
	}
	addFields(list, stationFilters)
	enrol := stations.verb("enrol", "Count one enrolment, and show the station's key and limits", "--json", enrolStation)
	return []*cobra.Command{
		profileCommand(), group("station", "Manage ITS stations", append(stations.commands(create), list, enrol, stationImportCommand())...),
	}
}

// stationsNamed looks for both canonical ids that a name can stand for, since a prefix may hold a dot.
func stationsNamed(in *invocation, name string) iter.Seq2[jsontext.Value, error] {
	var canonicalIDs [][]byte
	if name != "" {
		canonicalIDs = append(canonicalIDs, []byte(name))
	}
	if dot := strings.LastIndexByte(name, '.'); dot >= 0 && dot < len(name)-1 {
		if id, err := hex.AppendDecode([]byte(name[:dot]), []byte(name[dot+1:])); err == nil {
			canonicalIDs = append(canonicalIDs, id)
		}
	}
	return func(yield func(jsontext.Value, error) bool) {
		for _, id := range canonicalIDs {
			for station, err := range in.server.Stations(in.Context(), url.Values{"canonicalId": {base64.StdEncoding.EncodeToString(id)}}) {
				if !yield(station, err) {
					return
				}
			}
		}
	}
}

func applyStationFlags(in *invocation, d document) error {
	if in.given("status") && in.text("status") == "" { // the server would keep the old one
		return errors.New("--status: the value is empty")
	}
	if in.given("serial-hex") {
		if in.given("serial") {
			return errors.New("give --serial or --serial-hex, not both")
		}
		serial, err := importfile.ParseHex(in.text("serial-hex"))
		if err := errors.Join(err, d.setText("serialId", base64.StdEncoding.EncodeToString(serial))); err != nil {
			return fmt.Errorf("--serial-hex: %w", err)
		}
	}
	if !in.given("key") {
		return nil
	}
	content, err := in.readFile(in.text("key"))
	if err != nil {
		return fmt.Errorf("--key: %w", err)
	}
	text := string(content)
	if !utf8.Valid(content) { // the identifier of an elliptic-curve key alone makes DER invalid as text
		text = base64.StdEncoding.EncodeToString(content)
	}
	if text, err = importfile.PublicKeyText(text); err != nil {
		return fmt.Errorf("--key: the key %w", err)
	}
	return d.setText("technicalPublicKey", text)
}

func listStations(in *invocation) error {
	query := url.Values{}
	for _, filter := range stationFilters {
		if in.given(filter.flag) {
			query.Set(filter.member, in.text(filter.flag))
		}
	}
	return in.list(stationListing, in.server.Stations(in.Context(), query))
}

func enrolStation(in *invocation, id string) error {
	reply, err := in.server.Do(in.Context(), client.Request{Method: http.MethodPost, Path: []string{"its", id, "enrolments"}, XSRF: true})
	if err != nil {
		return err
	}
	return in.show(reply.Body)
}

func stationImportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "import FILE",
		Short: "Register stations from CSV or JSON",
		Long: `Register stations from CSV, JSON Lines or a JSON array. A FILE of - is standard input.
CSV needs a header, such as: prefixId,serialId,technicalPublicKey,profile,status,tags

A bad row is reported with its line, the good rows go in, and the exit status is 1.
Stations that are stored already stay as they are, so an import can safely be run again.`,
		Example: "  credence station import --serials hex --profile DefaultProfile --dry-run stations.csv",
		Args:    oneArgument,
		RunE:    run(importStations),
	}
	addImportFlags(command, "overwrite a stored station where the row of its canonical id differs from it")
	flags := command.Flags()
	flags.String("serials", "", "the `notation` of serialId, hex or base64 (default: Base64, and a CSV cell that could be either fails)")
	flags.String("profile", "", "the `name` of the profile for rows that have none")
	flags.StringArray("ignore", nil, "skip the column or member of this `name`; repeatable")
	return command
}

func importStations(in *invocation) error {
	options := importfile.StationOptions{Serials: strings.ToLower(in.text("serials")), Profile: in.text("profile")}
	options.Ignore, _ = in.Flags().GetStringArray("ignore")
	if in.given("serials") && options.Serials != "hex" && options.Serials != "base64" {
		return errors.New("--serials must be hex or base64")
	}
	return in.importFile(rowKind{
		schema: importfile.Stations, custom: options.Ignore, maxRows: client.MaxImportStations,
		parse: func(reader *importfile.Reader, object []byte) (importfile.Credential, error) {
			station, err := reader.ParseStation(object, options)
			return importfile.Credential{AuthID: station.CanonicalID, Object: station.Object}, err
		},
		store:   in.server.ImportStations,
		differs: "an earlier row has this canonical id, and differs; import with replace to overwrite it",
	})
}
