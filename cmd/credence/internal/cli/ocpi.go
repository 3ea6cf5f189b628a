package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/credence/credence/cmd/credence/internal/client"
)

var (
	partnerFields = []field{
		{"require", "required_modules", listField, "the `modules` that it must have, such as cdrs or cdrs:RECEIVER"},
		{"token-encoding", "token_encoding", textField, "the `encoding` of the token in calls to it: auto, base64 or raw"},
	}
	registrationFields = []field{
		{"versions-url", "versions_url", textField, "the `URL` of its versions list"},
		{"token-a", "token_a", secretField, "the `token` that it gave you"},
		{"ocpi-version", "version", textField, "the `version` to use (default: the newest that both have)"},
	}
)

type ocpiParty struct {
	Role        string `json:"role,omitempty"`
	CountryCode string `json:"country_code"`
	PartyID     string `json:"party_id"`
}

type ocpiPartner struct {
	ID          string      `json:"id"`
	Name        string      `json:"name"`
	State       string      `json:"state"`
	Version     string      `json:"version"`
	Roles       []ocpiParty `json:"roles"`
	RotatedAt   string      `json:"rotated_at"`
	ExpiresAt   string      `json:"expires_at"`
	LastError   string      `json:"last_error"`
	TokenA      string      `json:"token_a"`
	VersionsURL string      `json:"versions_url"`
}

func (p ocpiPartner) parties() string {
	names := make([]string, len(p.Roles))
	for i, role := range p.Roles {
		names[i] = strings.TrimPrefix(role.Role+":"+role.CountryCode+":"+role.PartyID, ":")
	}
	return strings.Join(names, ",")
}

var partnerListing = listingOf(func(p ocpiPartner) [][]string {
	return [][]string{{p.ID, p.Name, p.State, p.Version, p.parties(), p.RotatedAt}}
}, "ID", "NAME", "STATE", "VERSION", "ROLES", "ROTATED")

func ocpiCommands() []*cobra.Command {
	verb := func(use, short, example string, action func(*invocation) error) *cobra.Command {
		return &cobra.Command{Use: use, Short: short, Example: "  credence ocpi " + example, Args: oneArgument, RunE: run(action)}
	}
	invite := verb("invite NAME", "Make a token A, with which a partner registers here",
		"invite acme --expect EMSP:DE:ACM --require tokens", invitePartner)
	register := verb("register NAME", "Register with a partner that has given you a token A",
		"register acme --versions-url https://ocpi.example.com/versions --token-a -", registerPartner)
	for _, command := range []*cobra.Command{invite, register} {
		addFields(command, partnerFields)
		command.Flags().StringSlice("expect", nil, "the only `roles` that it may claim, each as CPO:NL:EXA, or NL:EXA for any role; repeatable")
	}
	addFields(register, registrationFields)
	require(register, "versions-url")
	require(register, "token-a")

	rotate := verb("rotate PARTNER", "Replace the tokens of both sides, and exchange endpoints again", "rotate acme --ocpi-version 2.3.0", rotatePartner)
	rotate.Flags().String("ocpi-version", "", "the `version` to change to")
	rotate.Flags().Bool("leak", false, "end the partner's present token at once, before it has the new one")
	unregister := verb("unregister PARTNER", "End a connection or an invitation", "unregister acme", unregisterPartner)
	unregister.Flags().Bool("force", false, "forget the partner even if it cannot be told")
	list := verb("list", "List all partners", "list --json", func(in *invocation) error {
		return in.list(partnerListing, in.server.List(in.Context(), partnerPath(), url.Values{}))
	})
	list.Args = noArguments
	show := verb("show PARTNER", "Show one partner, by its id or name", "show acme", showPartner)
	return []*cobra.Command{group("ocpi", "Manage OCPI roaming partners", invite, register, rotate, list, show, unregister)}
}

func partnerPath(more ...string) []string { return append([]string{"ocpi", "partners"}, more...) }

// partnerID takes the argument as an id, or else as a name that one partner has.
func (in *invocation) partnerID() (string, error) {
	if uuid.Validate(in.args[0]) == nil {
		return in.args[0], nil
	}
	var ids []string
	for entry, err := range in.server.List(in.Context(), partnerPath(), url.Values{}) {
		var partner ocpiPartner
		if err := cmp.Or(err, json.Unmarshal(entry, &partner)); err != nil {
			return "", err
		}
		if partner.Name == in.args[0] {
			ids = append(ids, partner.ID)
		}
	}
	switch len(ids) {
	case 0:
		return "", fmt.Errorf("no partner has the name or id %q", in.args[0])
	case 1:
		return ids[0], nil
	}
	return "", fmt.Errorf("several partners have the name %q; give one of the ids %s", in.args[0], strings.Join(ids, ", "))
}

// postPartner sends d, and prints the reply for scripts, or what describe makes of it.
func (in *invocation) postPartner(path []string, d document, describe func(ocpiPartner) []string) error {
	body, err := d.encode()
	if err != nil {
		return err
	}
	response, err := in.server.Do(in.Context(), client.Request{Method: http.MethodPost, Path: path, Body: body})
	if err != nil {
		return err
	}
	var partner ocpiPartner
	if in.isSet("json") || json.Unmarshal(response.Body, &partner) != nil {
		return in.show(response.Body)
	}
	for _, line := range describe(partner) {
		if _, err := fmt.Fprintln(in.OutOrStdout(), printable(line)); err != nil {
			return err
		}
	}
	return nil
}

func (in *invocation) createPartner(describe func(ocpiPartner) []string) error {
	var expected []ocpiParty
	items, _ := in.Flags().GetStringSlice("expect")
	for _, item := range items {
		switch parts := strings.Split(strings.TrimSpace(item), ":"); len(parts) {
		case 2:
			expected = append(expected, ocpiParty{"", parts[0], parts[1]})
		case 3:
			expected = append(expected, ocpiParty{strings.ToUpper(parts[0]), parts[1], parts[2]})
		default:
			return fmt.Errorf("--expect: %q is not of the form CPO:NL:EXA or NL:EXA", item)
		}
	}
	roles, err := json.Marshal(expected)
	d := document{"expected_roles": roles}
	if err := cmp.Or(err, d.setText("name", in.args[0]), in.applyFields(d, partnerFields), in.applyFields(d, registrationFields)); err != nil {
		return err
	}
	return in.postPartner(partnerPath(), d, describe)
}

func invitePartner(in *invocation) error {
	return in.createPartner(func(p ocpiPartner) []string {
		return []string{
			fmt.Sprintf("invited %s as partner %s; send it these by a secure channel, for use until %s", p.Name, p.ID, p.ExpiresAt),
			"versions URL: " + p.VersionsURL, "token A (shown once): " + p.TokenA,
		}
	})
}

func registerPartner(in *invocation) error {
	return in.createPartner(func(p ocpiPartner) []string {
		return []string{fmt.Sprintf("registered with %s (%s) in OCPI %s, as partner %s", p.Name, p.parties(), p.Version, p.ID)}
	})
}

func rotatePartner(in *invocation) error {
	id, err := in.partnerID()
	d := document{"leak": jsontext.Value(in.text("leak"))}
	if err := cmp.Or(err, d.setText("version", in.text("ocpi-version"))); err != nil {
		return err
	}
	return in.postPartner(partnerPath(id, "rotate"), d, func(p ocpiPartner) []string {
		lines := []string{fmt.Sprintf("rotated the tokens of %s, in OCPI %s", p.Name, p.Version)}
		if p.LastError != "" {
			lines = append(lines, "note: "+p.LastError)
		}
		return lines
	})
}

func showPartner(in *invocation) error {
	id, err := in.partnerID()
	if err != nil {
		return err
	}
	found, err := in.server.Get(in.Context(), partnerPath(id)...)
	if err != nil {
		return err
	}
	return in.show(found.Body)
}

func unregisterPartner(in *invocation) error {
	id, err := in.partnerID()
	if err != nil {
		return err
	}
	response, err := in.server.Do(in.Context(), client.Request{Method: http.MethodDelete, Path: partnerPath(id), Query: url.Values{"force": {in.text("force")}}})
	if err != nil {
		return err
	}
	outcome, sentence := "unregistered", "unregistered "+in.args[0]
	if len(response.Body) > 0 {
		var untold ocpiPartner
		if json.Unmarshal(response.Body, &untold) != nil {
			return errors.New("the reply is not a partner; check the URL")
		}
		outcome = untold.State
		sentence = fmt.Sprintf("ended the tokens of %s, which is yet to be told; the server keeps trying: %s", in.args[0], cmp.Or(untold.LastError, "a rotation is under way"))
	}
	return report(in, struct {
		ID      string `json:"id"`
		Outcome string `json:"outcome"`
	}{id, outcome}, sentence)
}
