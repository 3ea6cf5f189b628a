package console

import (
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/credence/credence/auth"
)

// field is one member of a record, as a form's input and as a fact on its page.
type field struct {
	member, label, hint string
	kind                kind
	use                 use
	required            bool
	half                bool // shares its line with a neighbour
	// initial is the text of a member that is absent.
	initial string
	// options are those of a choice, or suggestions for text. load reads them from the store.
	options []string
	load    func(*request) ([]string, error)
	// generate makes a secret that was left empty, which is then shown once.
	generate func() string
	// display, if set, is how the record's page shows it. An empty cell leaves it out.
	display func(object) cell
	// except, unless nil, makes this the field of all members but these.
	except []string
}

// use says in which forms a field is.
type use int

const (
	always use = iota
	atCreation
	readOnly
)

// kind turns a member into the text of an input, and back.
type kind struct {
	control string // which parts.html knows
	// show is nil for a secret, which no page repeats.
	show  func(jsontext.Value) string
	parse func(string) (jsontext.Value, error)
}

func quote(text string) (jsontext.Value, error) { return encode(text), nil }
func verbatim(value jsontext.Value) string      { return string(value) }

var (
	text    = kind{"text", as[string], quote}
	instant = kind{"instant", as[string], quote}
	choice  = kind{"choice", as[string], quote}
	block   = kind{"block", as[string], quote}
	secret  = kind{"password", nil, quote}
	flag    = kind{"flag", verbatim, func(entered string) (jsontext.Value, error) { return encode(entered == "true"), nil }}
	lines   = linesOf(as[string], quote)
	choices = kind{"choices", lines.show, lines.parse}

	number = kind{"number", verbatim, func(entered string) (jsontext.Value, error) {
		n, err := strconv.ParseInt(entered, 10, 64)
		if err != nil {
			return nil, errors.New("must be a whole number")
		}
		return encode(n), nil
	}}

	freeForm = kind{"block", indented, func(entered string) (jsontext.Value, error) {
		_, err := decode([]byte(entered))
		// The decoder's own words would quote the text, which may be a secret.
		if fault, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
			line := 1 + strings.Count(entered[:min(int(fault.ByteOffset), len(entered))], "\n")
			return nil, fmt.Errorf("is not valid JSON, or repeats a name, in line %d", line)
		}
		if err != nil || entered[0] != '{' {
			return nil, errors.New("must be a JSON object, in { and }")
		}
		return jsontext.Value(entered), nil
	}}

	publicKey = kind{"block", as[string], func(entered string) (jsontext.Value, error) {
		if armoured, _ := pem.Decode([]byte(entered)); armoured != nil {
			return quote(base64.StdEncoding.EncodeToString(armoured.Bytes))
		}
		return quote(strings.Join(strings.Fields(entered), ""))
	}}
)

// linesOf is the kind of an array with one element in each line.
func linesOf(show func(jsontext.Value) string, parse func(string) (jsontext.Value, error)) kind {
	return kind{"lines", func(value jsontext.Value) string {
		var shown []string
		for _, element := range as[[]jsontext.Value](value) {
			shown = append(shown, show(element))
		}
		return strings.Join(shown, "\n")
	}, func(entered string) (jsontext.Value, error) {
		var elements []jsontext.Value
		for i, line := range strings.Split(entered, "\n") {
			if line = strings.TrimSpace(line); line != "" {
				element, err := parse(line)
				if err != nil {
					return nil, fmt.Errorf("in line %d %w", i+1, err)
				}
				elements = append(elements, element)
			}
		}
		return encode(elements), nil
	}}
}

var enabledField = field{member: "enabled", label: "Enabled", kind: flag, initial: "true"}

// withOthers adds a field for the members that have none, but for those that have pages of their own.
func withOthers(hint string, elsewhere []string, fields ...field) []field {
	for _, f := range fields {
		name, _, _ := strings.Cut(f.member, "/")
		elsewhere = append(elsewhere, name)
	}
	return append(fields, field{member: "others", label: "Other members", hint: hint, kind: freeForm, except: elsewhere})
}

// stored returns the text that a form starts with.
func (f *field) stored(doc object) string {
	value := doc.get(f.member)
	if f.except != nil {
		others := maps.Clone(doc)
		maps.DeleteFunc(others, func(name string, _ jsontext.Value) bool { return slices.Contains(f.except, name) })
		if value = nil; len(others) > 0 {
			value = encode(others)
		}
	}
	if value == nil || f.kind.show == nil {
		return f.initial
	}
	return f.kind.show(value)
}

// entered returns the text that a form came back with.
func (f *field) entered(form url.Values) string {
	if f.kind.control == "flag" {
		return strconv.FormatBool(form.Has(f.member))
	}
	return strings.Join(form[f.member], "\n")
}

// tidy takes out what a browser or a phone's keyboard may change of a text.
func (f *field) tidy(text string) string {
	switch f.kind.control {
	case "password":
		return text
	case "flag":
		return strconv.FormatBool(text == "true")
	case "choices":
		return strings.Join(slices.Sorted(strings.FieldsSeq(text)), "\n")
	case "lines", "block":
		text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	default:
		text = strings.NewReplacer("\r", "", "\n", "").Replace(text)
	}
	return strings.TrimSpace(strings.ReplaceAll(text, "\x00", "\uFFFD"))
}

// write puts the text of an input into the record. Its errors start with the member, as the services' do.
func (f *field) write(doc object, entered string) (err error) {
	var value jsontext.Value
	switch {
	case !utf8.ValidString(entered):
		err = errors.New("is not valid UTF-8")
	case entered == "" && f.required:
		err = errors.New("is missing")
	// No box ticked is an empty list, where an absent one might mean a default.
	case entered != "" || f.kind.control == "choices":
		value, err = f.kind.parse(entered)
	}
	if err != nil {
		return auth.Invalid.Errorf("member %q %v", f.member, err)
	}
	if f.except == nil {
		doc.set(f.member, value)
		return nil
	}
	maps.DeleteFunc(doc, func(name string, _ jsontext.Value) bool { return !slices.Contains(f.except, name) })
	for name, member := range as[object](value) {
		if slices.Contains(f.except, name) {
			return auth.Invalid.Errorf("member %q must not hold %q, which has a field or a page of its own", f.member, name)
		}
		doc[name] = member
	}
	return nil
}

// fact returns the member as the record's page shows it, and whether there is anything to show.
func (f *field) fact(doc object) (fact, bool) {
	if f.display != nil {
		value := f.display(doc)
		return fact{f.label, value}, value.Text != ""
	}
	shown := f.stored(doc)
	value := plain(shown)
	switch f.kind.control {
	case "flag":
		if f.member == enabledField.member {
			return fact{"State", enabledBadge(shown == "true")}, true
		}
		if value.Text = "no"; shown == "true" {
			value.Text = "yes"
		}
	case "lines", "choices":
		value = tags(strings.Split(shown, "\n"))
	case "instant":
		value = when(doc.time(f.member))
	case "block":
		value.Code = true
	}
	return fact{f.label, value}, shown != ""
}
