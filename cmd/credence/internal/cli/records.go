package cli

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/credence/credence/cmd/credence/internal/client"
)

// kind describes records that are listed, shown, created, updated and deleted over HTTP.
type kind struct {
	noun       string // the collection's route is its plural
	short      string
	inTenant   bool
	searchable bool
	// nameMember, if set, carries the id in the body of a create, in place of the path.
	nameMember string
	readOnly   []string // members that GET gives and PUT does not take
	fields     []field
	listing    listing
	// complete, if set, adds to a new record what the flags left out.
	complete func(*invocation, document) error
	// created, if set, prints the reply to a create in place of the usual sentence.
	created func(*invocation, client.Response) error

	exampleID, exampleCreate, exampleUpdate string
	deleteShort                             string
}

func (k *kind) command() *cobra.Command {
	argument := " ID"
	if k.nameMember != "" {
		argument = " NAME"
	}
	verb := func(name, alias, short, example string, action func(*invocation) error) *cobra.Command {
		return &cobra.Command{
			Use: name + argument, Aliases: []string{alias}, Short: short, Args: oneArgument, RunE: run(action),
			Example: strings.TrimRight(fmt.Sprintf("  credence %s %s %s %s", k.noun, name, k.exampleID, example), " "),
		}
	}
	create := verb("create", "add", "Create one "+k.noun, k.exampleCreate, k.create)
	update := verb("update", "set", "Change what the flags name, or replace all with --file", k.exampleUpdate, k.update)
	for _, command := range []*cobra.Command{create, update} {
		addFields(command, k.fields)
		addFileFlag(command)
	}
	list := &cobra.Command{
		Use: "list", Short: "List all " + k.noun + "s", Example: "  credence " + k.noun + " list --json", Args: noArguments, RunE: run(k.list),
	}
	if k.searchable {
		list.Flags().StringArray("filter", nil, "keep those with `member=value`, such as ext/brand=ACME*; "+
			"true, false and numbers are text only in double quotes; repeatable")
	}
	command := group(k.noun, k.short, create, list, update,
		verb("show", "get", "Show one "+k.noun, "", k.show), verb("delete", "remove", k.deleteShort, "", k.delete))
	if k.inTenant {
		addTenantFlag(command)
		list.Flags().Bool("gateways", false, "keep only gateways; --gateways=false keeps only the others")
	}
	return command
}

// path is that of the record that the argument names or, without one, of the collection.
func (k *kind) path(in *invocation) []string {
	path := []string{k.noun + "s"}
	if k.inTenant {
		path = append(path, in.text("tenant"))
	}
	return append(path, in.args...)
}

func (k *kind) list(in *invocation) error {
	query := url.Values{}
	filters, _ := in.Flags().GetStringArray("filter")
	for _, filter := range filters {
		encoded, err := filterJSON(filter)
		if err != nil {
			return fmt.Errorf("--filter: %w", err)
		}
		query.Add("filterJson", string(encoded))
	}
	if in.given("gateways") {
		query.Set("isGateway", in.text("gateways"))
	}
	return in.list(k.listing, in.server.List(in.Context(), k.path(in), query))
}

func filterJSON(filter string) ([]byte, error) {
	member, value, found := strings.Cut(filter, "=")
	if !found {
		return nil, errors.New("expected member=value")
	}
	d := document{"value": jsontext.Value(value)}
	err := d.setText("field", "/"+strings.TrimPrefix(member, "/"))
	// An id is text, however much it looks like a number.
	if err == nil && (!d["value"].IsValid() || strings.ContainsRune("{[n", rune(d["value"].Kind())) || d.text("field") == "/id" && d["value"].Kind() != '"') {
		err = d.setText("value", value)
	}
	if err != nil {
		return nil, err
	}
	return d.encode()
}

func (k *kind) show(in *invocation) error {
	found, err := in.server.Get(in.Context(), k.path(in)...)
	if err != nil {
		return err
	}
	return in.show(found.Body)
}

func (k *kind) create(in *invocation) error {
	request := client.Request{Method: http.MethodPost, Path: k.path(in)}
	d, err := in.fileDocument()
	if err == nil {
		err = in.applyFields(d, k.fields)
	}
	if err == nil && k.nameMember != "" {
		request.Path = request.Path[:len(request.Path)-1]
		err = d.setText(k.nameMember, in.args[0])
	}
	if err == nil && k.complete != nil {
		err = k.complete(in, d)
	}
	if err != nil {
		return err
	}
	return k.write(in, request, d, "created")
}

func (k *kind) update(in *invocation) error {
	request := client.Request{Method: http.MethodPut, Path: k.path(in)}
	var d document
	var err error
	switch {
	case in.given("file"):
		d, err = in.fileDocument()
	case slices.ContainsFunc(k.fields, func(f field) bool { return in.given(f.flag) }):
		var current client.Response
		if current, err = in.server.Get(in.Context(), request.Path...); err == nil {
			request.IfMatch = current.ETag // so that a change made meanwhile is not undone
			d, err = decodeDocument(current.Body)
		}
	default:
		err = errors.New("no flag says what to change; see --help")
	}
	if err == nil {
		err = in.applyFields(d, k.fields)
	}
	if err != nil {
		return err
	}
	return k.write(in, request, d, "updated")
}

func (k *kind) delete(in *invocation) error {
	return k.write(in, client.Request{Method: http.MethodDelete, Path: k.path(in)}, nil, "deleted")
}

// write sends the request with d, unless that is nil, as its body.
func (k *kind) write(in *invocation, request client.Request, d document, outcome string) (err error) {
	if d != nil {
		for _, member := range k.readOnly {
			delete(d, member)
		}
		if request.Body, err = d.encode(); err != nil {
			return err
		}
	}
	reply, err := in.server.Do(in.Context(), request)
	if err != nil {
		return err
	}
	if k.created != nil && request.Method == http.MethodPost {
		return k.created(in, reply)
	}
	return report(in, struct {
		ID      string `json:"id"`
		Outcome string `json:"outcome"`
	}{in.args[0], outcome}, fmt.Sprintf("%s %s %s", outcome, k.noun, in.args[0]))
}
