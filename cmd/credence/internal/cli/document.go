package cli

import (
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"
)

// document is a JSON object to send. It keeps the members that the flags know nothing of.
type document map[string]jsontext.Value

func (d document) setText(name, value string) (err error) {
	if d[name], err = jsontext.AppendQuote(nil, value); err != nil {
		return fmt.Errorf("%s is not valid UTF-8", name)
	}
	return nil
}

// text returns a member that is a string, or else "".
func (d document) text(name string) string {
	text, _ := jsontext.AppendUnquote(nil, d[name])
	return string(text)
}

func (d document) encode() ([]byte, error) { return json.Marshal(d, json.Deterministic(true)) }

// decodeDocument never quotes the text, which may hold a secret.
func decodeDocument(text []byte) (document, error) {
	var d document
	err := json.Unmarshal(text, &d)
	if syntax, broken := errors.AsType[*jsontext.SyntacticError](err); broken {
		return nil, fmt.Errorf("not valid JSON, or a repeated member, after %d bytes", syntax.ByteOffset)
	}
	if err != nil || d == nil {
		return nil, errors.New("not a JSON object")
	}
	return d, nil
}

type fieldKind int

const (
	textField        fieldKind = iota
	secretField                // "-" prompts, or reads standard input
	boolField                  // true by default
	switchField                // false by default
	listField                  // repeated, or separated by commas
	pairsField                 // name=value, merged into an object
	certificateField           // a file in PEM or DER
)

// field is a flag that sets a member. An empty value removes the member, except where that would hide a mistake.
type field struct {
	flag, member string
	kind         fieldKind
	usage        string
}

var (
	enabledField = field{"enabled", "enabled", boolField, "--enabled=false disables it"}
	extField     = field{"ext", "ext", pairsField, "a custom property as `name=value`; repeatable; name= removes it"}
)

func addFields(command *cobra.Command, fields []field) {
	flags := command.Flags()
	for _, f := range fields {
		switch f.kind {
		case boolField, switchField:
			flags.Bool(f.flag, f.kind == boolField, f.usage)
		case listField:
			flags.StringSlice(f.flag, nil, f.usage+"; repeatable, or separated by commas")
		case pairsField:
			flags.StringArray(f.flag, nil, f.usage)
		case secretField:
			flags.String(f.flag, "", f.usage+"; - prompts for it, or reads a line of standard input")
		case textField, certificateField:
			flags.String(f.flag, "", f.usage)
		}
	}
}

func addFileFlag(command *cobra.Command) {
	command.Flags().String("file", "", "a `file` with the whole JSON object, or - for standard input; other flags override its members")
}

// fileDocument returns the object that --file names, or an empty one.
func (in *invocation) fileDocument() (document, error) {
	if !in.given("file") {
		return document{}, nil
	}
	text, err := in.readFile(in.text("file"))
	if err != nil {
		return nil, err
	}
	d, err := decodeDocument(text)
	if err != nil {
		return nil, fmt.Errorf("--file: %w", err)
	}
	return d, nil
}

// applyFields sets the members whose flags were given.
func (in *invocation) applyFields(d document, fields []field) error {
	for _, f := range fields {
		if !in.given(f.flag) {
			continue
		}
		if err := in.applyField(d, f); err != nil {
			return fmt.Errorf("--%s: %w", f.flag, err)
		}
	}
	return nil
}

func (in *invocation) applyField(d document, f field) (err error) {
	value := in.text(f.flag)
	switch f.kind {
	case boolField, switchField:
		d[f.member] = jsontext.Value(value)
		return nil
	case listField:
		items, _ := in.Flags().GetStringSlice(f.flag)
		for index := range items {
			items[index] = strings.TrimSpace(items[index])
		}
		d[f.member], err = json.Marshal(slices.DeleteFunc(items, func(item string) bool { return item == "" }))
		return err
	case pairsField:
		pairs, _ := in.Flags().GetStringArray(f.flag)
		d[f.member], err = mergePairs(d[f.member], pairs)
		return err
	case secretField:
		if value == standardInput {
			value, err = in.readNewSecret(f.flag)
		}
		if err == nil && value == "" {
			err = errors.New("the value is empty")
		}
	case certificateField:
		var content []byte
		content, err = in.readFile(value)
		value = base64.StdEncoding.EncodeToString(firstCertificate(content))
		if err == nil && value == "" {
			err = errors.New("the file holds no certificate")
		}
	case textField:
	}
	if delete(d, f.member); err != nil || value == "" {
		return err
	}
	return d.setText(f.member, value)
}

// firstCertificate returns DER. It skips other PEM blocks, so that a private key in the file is never sent.
func firstCertificate(content []byte) []byte {
	block, rest := pem.Decode(content)
	if block == nil {
		return content
	}
	for ; block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" {
			return block.Bytes
		}
	}
	return nil
}

func mergePairs(object jsontext.Value, pairs []string) (jsontext.Value, error) {
	members := document{}
	if object.Kind() == '{' {
		if err := json.Unmarshal(object, &members); err != nil {
			return nil, err
		}
	}
	for _, pair := range pairs {
		name, value, found := strings.Cut(pair, "=")
		if !found || name == "" {
			return nil, errors.New("expected name=value")
		}
		if delete(members, name); value != "" {
			if err := members.setText(name, value); err != nil {
				return nil, err
			}
		}
	}
	return members.encode()
}
