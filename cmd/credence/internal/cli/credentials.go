package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/credence/credence/cmd/credence/internal/client"
)

const hashedPassword = "hashed-password"

var (
	deviceField = field{"device", "device-id", textField, "the device's `id`"}
	authIDField = field{"auth-id", "auth-id", textField, "the `identity` that the device claims: a user name, a PSK identity or a subject DN"}
	typeField   = field{"type", "type", textField, "the `type`, such as psk or x509-cert (default " + hashedPassword + ")"}

	lookupFields     = []field{typeField, authIDField}
	removeFields     = []field{deviceField, typeField, authIDField}
	credentialFields = []field{
		deviceField, authIDField, enabledField,
		{"type", "type", textField, "the `type` (default psk with --key, x509-cert with --cert, and else " + hashedPassword + ")"},
		{"password", "pwd-plain", secretField, "a `password` for the server to hash"},
		{"pwd-hash", "pwd-hash", secretField, "a password's `hash`, in Base64 or as a bcrypt string"},
		{"salt", "salt", textField, "the hash's `salt`, in Base64"},
		{"hash-function", "hash-function", textField, "the hash's `function`: sha-256 (the default), sha-512 or bcrypt"},
		{"key", "key", secretField, "a pre-shared `key`, in Base64"},
		{"cert", "cert", certificateField, "a certificate `file` in PEM or DER, which supplies the auth-id and the dates"},
		{"not-before", "not-before", textField, "the `time` from which it is valid, such as 2027-03-24T18:00:00Z"},
		{"not-after", "not-after", textField, "the `time` until which it is valid"},
		{"comment", "comment", textField, "a `note` for people"},
	}
)

func credentialsCommand() *cobra.Command {
	verb := func(name, short, example string, fields []field, action func(*invocation) error, aliases ...string) *cobra.Command {
		command := &cobra.Command{
			Use: name, Aliases: aliases, Short: short, Example: "  credence credentials " + name + " " + example, Args: noArguments, RunE: run(action),
		}
		addFields(command, fields)
		return command
	}
	add := verb("add", "Add credentials to a registered device", "--device 4711 --auth-id billie --password s3cret-pw",
		credentialFields, func(in *invocation) error { return writeCredential(in, "add", "added") }, "create")
	update := verb("update", "Replace the credentials of a type and auth-id as a whole", "--device 4711 --auth-id billie --password -",
		credentialFields, func(in *invocation) error { return writeCredential(in, "update", "updated") })
	get := verb("get", "Look credentials up over AMQP, as an adapter does", "--auth-id billie", lookupFields, getCredential, "show")
	remove := verb("remove", "Remove credentials from a device", "--device 4711 --auth-id billie", removeFields, removeCredentials, "delete")
	list := verb("list", "List a device's credentials, without their secrets", "--device 4711", []field{deviceField}, listCredentials)
	explain := verb("explain", "Say why a device cannot sign in", "--auth-id billie", lookupFields, explainCredentials)

	explain.Flags().String("for", "", "the `id` of a device for which it speaks as a gateway")
	require(explain, "auth-id")
	addFileFlag(add)
	addFileFlag(update)
	get.Flags().Bool("flat", false, "ask in the flat dialect, which also gives disabled and expired credentials")
	remove.Flags().Bool("all", false, "remove all of the device's credentials, or all of --type")
	require(get, "auth-id")
	require(list, "device")
	require(remove, "device")
	remove.MarkFlagsMutuallyExclusive("auth-id", "all")

	command := group("credentials", "Manage and look up devices' credentials", add, get, list, update, remove, explain)
	addTenantFlag(command)
	addAMQPFlag(command)
	return command
}

func addAMQPFlag(command *cobra.Command) {
	command.PersistentFlags().String("amqp-url", "", "the AMQP listener's `URL` (default: ask the server)")
}

// callAMQP sends d as one request of the Credentials API. A missing type is defaultType.
func (in *invocation) callAMQP(operation string, d document, defaultType string) ([]byte, error) {
	if d["type"] == nil {
		d["type"] = jsontext.Value(`"` + defaultType + `"`)
	}
	body, err := d.encode()
	if err != nil {
		return nil, err
	}
	connection, err := in.server.Dial(in.Context())
	if err != nil {
		return nil, err
	}
	defer connection.Close()
	links, err := connection.Credentials(in.Context(), in.text("tenant"))
	if err != nil {
		return nil, err
	}
	dialect := client.Adapter
	if in.isSet("flat") {
		dialect = client.Flat
	}
	return links.Call(in.Context(), operation, body, dialect)
}

func getCredential(in *invocation) error {
	d := document{}
	if err := in.applyFields(d, lookupFields); err != nil {
		return err
	}
	found, err := in.callAMQP("get", d, hashedPassword)
	if err != nil {
		return err
	}
	return in.show(found)
}

func writeCredential(in *invocation, operation, outcome string) error {
	d, err := in.fileDocument()
	if err != nil {
		return err
	}
	if err := in.applyFields(d, credentialFields); err != nil {
		return err
	}
	defaultType := hashedPassword
	switch {
	case d["device-id"] == nil:
		return errors.New("name the device with --device")
	case in.given("cert") && (in.given("not-before") || in.given("not-after")):
		return errors.New("--cert supplies the dates; leave out --not-before and --not-after")
	case in.given("cert") && in.given("auth-id") && cmp.Or(d.text("type"), "x509-cert") == "x509-cert":
		return errors.New("--cert supplies the auth-id; for another one, give --type x509-cert and --auth-id without it")
	case d["cert"] != nil:
		defaultType = "x509-cert"
	case d["auth-id"] == nil:
		return errors.New("give the identity with --auth-id")
	case d["key"] != nil:
		defaultType = "psk"
	case cmp.Or(d.text("type"), defaultType) == hashedPassword && d["pwd-hash"] == nil && d["secrets"] == nil:
		if err := in.needPassword(d, "pwd-plain"); err != nil {
			return err
		}
	}
	if _, err := in.callAMQP(operation, d, defaultType); err != nil {
		return err
	}
	return reportCredential(in, d, outcome)
}

func removeCredentials(in *invocation) error {
	d := document{}
	if err := in.applyFields(d, removeFields); err != nil {
		return err
	}
	// A script's empty variable must not widen the request, which an absent auth-id or the type * does.
	defaultType := hashedPassword
	switch {
	case in.given("type") && d["type"] == nil:
		return errors.New("--type is empty")
	case in.isSet("all"):
		defaultType = "*"
	case d["auth-id"] == nil || d.text("type") == "*":
		return errors.New("say which credentials with --auth-id, or remove several with --all")
	}
	if _, err := in.callAMQP("remove", d, defaultType); err != nil {
		return err
	}
	return reportCredential(in, d, "removed")
}

func reportCredential(in *invocation, d document, outcome string) error {
	result := struct {
		DeviceID string `json:"device-id"`
		Type     string `json:"type"`
		AuthID   string `json:"auth-id,omitempty"`
		Outcome  string `json:"outcome"`
	}{d.text("device-id"), d.text("type"), d.text("auth-id"), outcome}
	which := result.Type
	if which == "*" {
		which = "all"
	}
	what := strings.TrimSpace(which + " credentials " + result.AuthID)
	return report(in, result, fmt.Sprintf("%s %s of device %s", outcome, what, result.DeviceID))
}

type listedCredential struct {
	Type    string `json:"type"`
	AuthID  string `json:"auth-id"`
	Enabled *bool  `json:"enabled"`
	Secrets []struct {
		Enabled   *bool  `json:"enabled"`
		NotBefore string `json:"not-before"`
		NotAfter  string `json:"not-after"`
		// Over AMQP a comment may be any scalar.
		Comment jsontext.Value `json:"comment"`
	} `json:"secrets"`
}

// credentialsListing has a row for each secret.
var credentialsListing = listingOf(func(credential listedCredential) (rows [][]string) {
	for _, secret := range credential.Secrets {
		enabled := credential.Enabled
		if enabled == nil || *enabled {
			enabled = secret.Enabled
		}
		comment, err := jsontext.AppendUnquote(nil, secret.Comment)
		if err != nil {
			comment = secret.Comment
		}
		rows = append(rows, []string{credential.Type, credential.AuthID, enabledText(enabled), secret.NotBefore, secret.NotAfter, string(comment)})
	}
	return rows
}, "TYPE", "AUTH-ID", "ENABLED", "NOT-BEFORE", "NOT-AFTER", "COMMENT")

func listCredentials(in *invocation) error {
	found, err := in.server.Get(in.Context(), "credentials", in.text("tenant"), in.text("device"))
	if err != nil {
		return err
	}
	var credentials []jsontext.Value
	if err := json.Unmarshal(found.Body, &credentials); err != nil {
		return errors.New("the reply is not a JSON array; check the URL")
	}
	return in.list(credentialsListing, func(yield func(jsontext.Value, error) bool) {
		for _, credential := range credentials {
			if !yield(credential, nil) {
				return
			}
		}
	})
}
