package station

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/credence/credence/auth/internal/jsonobj"
)

// fields takes the members out of a request's object, and keeps the first fault. null counts as absent.
type fields struct {
	members jsonobj.Object
	path    string // in front of each name in a refusal
	err     error
}

func openFields(document []byte, readOnly ...string) *fields {
	compact, err := jsonobj.Compact(document, jsontext.KindBeginObject)
	f := &fields{members: jsonobj.Split(compact), err: err}
	for _, name := range readOnly {
		f.members.Take(name)
	}
	return f
}

func (f *fields) fail(err error) { f.err = cmp.Or(f.err, err) }

// close returns the first fault. A member that is left over goes first, since it may be a missing one misspelt.
func (f *fields) close() error {
	if len(f.members) > 0 {
		return badField("UNKNOWN_FIELD", f.path+clip(f.members[0].Name), "is not a known field")
	}
	return f.err
}

// take returns a member of one of the kinds, or nil.
func (f *fields) take(name, wanted string, kinds ...jsontext.Kind) []byte {
	value := f.members.Take(name)
	if jsonobj.Absent(value) {
		return nil
	}
	if !slices.Contains(kinds, jsonobj.Kind(value)) {
		f.fail(invalid(f.path+name, "must be %s", wanted))
		return nil
	}
	return value
}

func (f *fields) need(names ...string) {
	for _, name := range names {
		if jsonobj.Absent(f.members.Get(name)) {
			f.fail(missing(f.path + name))
		}
	}
}

func (f *fields) text(name string) string {
	return string(jsonobj.Text(f.take(name, "a string", jsontext.KindString)))
}

// keyword is text for a member that has a default. An empty one must not get it: a script whose
// variable is unset would take a station for suspended that is not.
func (f *fields) keyword(name string) string {
	value := f.take(name, "a string", jsontext.KindString)
	text := jsonobj.Text(value)
	if value != nil && len(text) == 0 {
		f.fail(invalid(f.path+name, "is empty; give a value, or leave it out"))
	}
	return string(text)
}

func (f *fields) flag(name string) bool {
	return string(f.take(name, "true or false", jsontext.KindTrue, jsontext.KindFalse)) == "true"
}

// number takes 3.0 for 3, as some writers of JSON know no integers.
func (f *fields) number(name string) int64 {
	text := string(f.take(name, "a number", jsontext.KindNumber))
	if whole, fraction, _ := strings.Cut(text, "."); strings.Trim(fraction, "0") == "" {
		text = cmp.Or(whole, "0")
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		f.fail(invalid(f.path+name, "must be a whole number of at most 63 bits, without an exponent"))
	}
	return n
}

// bytes returns nil only for an absent member.
func (f *fields) bytes(name string) []byte {
	value := f.take(name, "a string in Base64", jsontext.KindString)
	if value == nil {
		return nil
	}
	decoded, err := base64.StdEncoding.Strict().AppendDecode([]byte{}, jsonobj.Text(value))
	if err != nil {
		f.fail(invalid(f.path+name, "must be in standard Base64, with its padding"))
	}
	return decoded
}

// each visits the elements of an array, which must be of one kind, with the name that each has in a refusal.
func (f *fields) each(name, wanted string, kind jsontext.Kind, visit func(path string, element []byte)) {
	index := 0
	for element := range jsonobj.Elements(f.take(name, "an array", jsontext.KindBeginArray)).All {
		path := elementName(name, index)
		if index++; jsonobj.Kind(element) != kind {
			f.fail(invalid(path, "must be %s", wanted))
			return
		}
		visit(path, element)
	}
}

func elementName(field string, index int) string { return fmt.Sprintf("%s[%d]", field, index) }

func checkRange(field string, n, least, most int64) error {
	if n < least || n > most {
		return invalid(field, "must be from %d to %d", least, most)
	}
	return nil
}

func checkChoice[T ~string](field string, value T, choices ...T) error {
	if !slices.Contains(choices, value) {
		return invalid(field, "must be one of %v", choices)
	}
	return nil
}

// checkName is for text by which records are found.
func checkName(field, text string, maxBytes int) error {
	if text == "" || len(text) > maxBytes || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) || text != strings.TrimSpace(text) {
		return invalid(field, "must be 1 to %d bytes of UTF-8, without control characters or blanks at its ends", maxBytes)
	}
	return nil
}
