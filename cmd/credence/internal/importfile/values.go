package importfile

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// trim removes blanks, and the invisible characters that copying and fixed-width exports leave.
func trim(text []byte) []byte {
	return bytes.TrimFunc(text, func(character rune) bool {
		return unicode.IsSpace(character) || character == 0 || character == '\u200b' || character == '\ufeff'
	})
}

// booleans has the words that spreadsheets write in their main languages, and those that people type.
var booleans = map[string]bool{
	"true": true, "t": true, "1": true, "yes": true, "y": true, "on": true, "enabled": true, "ja": true,
	"wahr": true, "vrai": true, "verdadero": true, "verdadeiro": true, "vero": true, "waar": true,
	"false": false, "f": false, "0": false, "no": false, "n": false, "off": false, "disabled": false, "nein": false,
	"falsch": false, "faux": false, "falso": false, "onwaar": false,
}

// appendValue appends a cell's text, which is valid UTF-8 and not empty, as JSON.
// Errors quote only text in the shape of a date or an id, as a secret can be in the wrong column.
func (c *Column) appendValue(object, text []byte) ([]byte, error) {
	switch c.Kind {
	case Boolean:
		value, known := booleans[strings.ToLower(string(text))]
		if !known {
			return nil, errors.New("the value is neither true nor false")
		}
		return strconv.AppendBool(object, value), nil
	case Time:
		value, err := isoTime(string(text))
		if err != nil {
			return nil, err
		}
		return jsontext.AppendQuote(object, value)
	case List:
		var items []string
		for item := range bytes.FieldsFuncSeq(text, func(character rune) bool { return strings.ContainsRune(",;|\n", character) }) {
			if item = trim(item); len(item) > 0 {
				items = append(items, string(item))
			}
		}
		array, err := json.Marshal(items)
		return append(object, array...), err
	case ID:
		if text[0] == '=' {
			text = textFormula.ReplaceAll(text, []byte("$1"))
		}
		if err := checkID(text); err != nil {
			return nil, err
		}
	case Secret, Password:
		if isMangled(text) {
			return nil, errors.New("a spreadsheet has turned the value into a rounded number or an error code; " + mangledFix)
		}
	case Text:
		if c.Keywords != nil {
			return jsontext.AppendQuote(object, keyword(c.Keywords, string(text)))
		}
	}
	return jsontext.AppendQuote(object, text)
}

const mangledFix = "format the column as text, then fill it again from the source"

var (
	// textFormula is how exports make a spreadsheet keep leading zeros.
	textFormula = regexp.MustCompile(`^="([^"]*)"$`)
	mangled     = regexp.MustCompile(`^(-?\d([.,]\d+)?[Ee]\+\d{2,3}|#(NAME|NOM)\?|#(VALUE|WERT|REF|NUM|DIV/0|ERROR)!|#N/A|#NV)$`)
)

func isMangled(text []byte) bool { return bytes.ContainsAny(text, "+#") && mangled.Match(text) }

func checkID(text []byte) error {
	if isMangled(text) {
		return fmt.Errorf("%q is what a spreadsheet has made of the id; %s", text, mangledFix)
	}
	for _, character := range string(text) {
		if !unicode.IsPrint(character) {
			return fmt.Errorf("the id has the invisible character %U; remove it", character)
		}
	}
	return nil
}
