package cli

import (
	"errors"
	"fmt"
	"iter"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/credence/credence/cmd/credence/internal/client"
)

// operatorKind describes records of the operator API. Unlike those of a kind, they get their ids
// from the server, and people know them by another name.
type operatorKind struct {
	noun, route string
	nameMember  string
	// candidates yields at least the records of that name.
	candidates func(in *invocation, name string) iter.Seq2[jsontext.Value, error]
	fields     []field
	// addFlags and applyFlags are for the flags that are not spelt as their members are.
	addFlags   func(*pflag.FlagSet)
	applyFlags func(*invocation, document) error

	exampleName, exampleUpdate string
}

// verb returns a command that acts on the record that its argument names.
func (k *operatorKind) verb(name, short, exampleFlags string, action func(in *invocation, id string) error, aliases ...string) *cobra.Command {
	return &cobra.Command{
		Use: name + " NAME|ID", Aliases: aliases, Short: short, Args: oneArgument,
		Example: strings.TrimRight(strings.Join([]string{"  credence", k.noun, name, k.exampleName, exampleFlags}, " "), " "),
		RunE: run(func(in *invocation) error {
			id, err := k.resolve(in, in.args[0])
			if err != nil {
				return err
			}
			return action(in, id)
		}),
	}
}

// commands returns create, which it completes, and then show, update and delete.
func (k *operatorKind) commands(create *cobra.Command) []*cobra.Command {
	create.Aliases, create.RunE = []string{"add"}, run(k.create)
	update := k.verb("update", "Change what the flags name, or replace all with --file", k.exampleUpdate, k.update, "set")
	for _, command := range []*cobra.Command{create, update} {
		addFields(command, k.fields)
		k.addFlags(command.Flags())
		addFileFlag(command)
	}
	return []*cobra.Command{create, update, k.verb("show", "Show one "+k.noun, "", k.show, "get"), k.verb("delete", "Delete one "+k.noun, "", k.delete, "remove")}
}

// resolve returns the id of the record with that name, or else the name if it has the form of an id.
func (k *operatorKind) resolve(in *invocation, name string) (string, error) {
	var ids []string
	for object, err := range k.candidates(in, name) {
		if err != nil {
			return "", err
		}
		d, err := decodeDocument(object)
		if err != nil {
			return "", err
		}
		if d.text("id") == name {
			return name, nil
		}
		if d.text(k.nameMember) == name {
			ids = append(ids, d.text("id"))
		}
	}
	switch {
	case len(ids) == 1:
		return ids[0], nil
	case len(ids) > 1:
		return "", fmt.Errorf("%q is the name of %s; give one of these ids", name, strings.Join(ids, " and "))
	case uuid.Validate(name) != nil:
		return "", fmt.Errorf("no such %s: %q", k.noun, name)
	}
	return name, nil
}

func (k *operatorKind) show(in *invocation, id string) error {
	found, err := in.server.Get(in.Context(), k.route, id)
	if err != nil {
		return err
	}
	return in.show(found.Body)
}

func (k *operatorKind) create(in *invocation) error {
	d, err := in.fileDocument()
	if err == nil && len(in.args) > 0 {
		err = d.setText(k.nameMember, in.args[0])
	}
	if err != nil {
		return err
	}
	return k.save(in, client.Request{Method: http.MethodPost, Path: []string{k.route}}, d, "created")
}

func (k *operatorKind) update(in *invocation, id string) error {
	request := client.Request{Method: http.MethodPut, Path: []string{k.route, id}}
	changes := false
	in.LocalNonPersistentFlags().VisitAll(func(flag *pflag.Flag) { changes = changes || flag.Changed })
	if !changes {
		return errors.New("no flag says what to change; see --help")
	}
	d, err := in.fileDocument()
	if !in.given("file") {
		var current client.Response
		if current, err = in.server.Get(in.Context(), request.Path...); err == nil {
			request.IfMatch = current.ETag // so that a suspension made meanwhile is not undone
			d, err = decodeDocument(current.Body)
		}
	}
	if err != nil {
		return err
	}
	return k.save(in, request, d, "updated")
}

// save applies the flags to d, and sends it.
func (k *operatorKind) save(in *invocation, request client.Request, d document, outcome string) (err error) {
	if err := errors.Join(in.applyFields(d, k.fields), k.applyFlags(in, d)); err != nil {
		return err
	}
	request.XSRF = true
	if request.Body, err = d.encode(); err != nil {
		return err
	}
	reply, err := in.server.Do(in.Context(), request)
	if err == nil {
		d, err = decodeDocument(reply.Body)
	}
	if err != nil {
		return err
	}
	return k.report(in, outcome, d.text("id"), d.text(k.nameMember)+" ("+d.text("id")+")")
}

func (k *operatorKind) delete(in *invocation, id string) error {
	if _, err := in.server.Do(in.Context(), client.Request{Method: http.MethodDelete, Path: []string{k.route, id}, XSRF: true}); err != nil {
		return err
	}
	return k.report(in, "deleted", id, in.args[0])
}

func (k *operatorKind) report(in *invocation, outcome, id, shown string) error {
	return report(in, struct {
		ID      string `json:"id"`
		Outcome string `json:"outcome"`
	}{id, outcome}, outcome+" "+k.noun+" "+shown)
}
