package importfile

import (
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Kind says how a CSV cell becomes a JSON value.
type Kind int

// The kinds of column. All but Password lose the blanks round them.
const (
	Text     Kind = iota // a string
	ID                   // a string that is refused if a spreadsheet mangled it, or if it has invisible characters
	Secret               // a string that is refused if a spreadsheet mangled it, and is never quoted in an error
	Password             // a Secret that keeps its blanks
	Boolean              // true or false, from any usual spelling
	Time                 // an ISO 8601 date and time, from any unambiguous spelling
	List                 // an array of the strings between commas, semicolons, bars or line breaks
)

// Column describes a known member.
type Column struct {
	Name string
	Kind Kind
	// Required columns identify the header of a CSV file.
	Required bool
	// Aliases are other headers for the column. Case and punctuation never matter in a header.
	Aliases []string
	// Lookalikes are names, in lower-case letters only, that probably mean this column but are not taken for it.
	// Slight misspellings need not be listed.
	Lookalikes []string
	// Keywords are values whose case and punctuation are corrected in a cell.
	Keywords []string
}

// Schema describes the rows of one kind of file. Other columns become custom string members.
type Schema struct {
	Columns []Column
	// Nested names a JSON member whose array holds objects with the same members, if there is one.
	Nested string
	// Closed says that there are no custom members. A header with another column is refused;
	// another JSON member is for the server to refuse.
	Closed bool
}

// vocabulary matches a file's names against a schema.
type vocabulary struct {
	Schema
	custom []string // folded
}

func newVocabulary(schema Schema, custom []string) vocabulary {
	names := vocabulary{Schema: schema}
	for _, name := range custom {
		names.custom = append(names.custom, fold(name))
	}
	return names
}

// fold keeps only the letters and digits of name, in lower case and normal width.
func fold(name string) string {
	return strings.Map(func(character rune) rune {
		if unicode.IsLetter(character) || unicode.IsDigit(character) {
			return unicode.ToLower(character)
		}
		return -1
	}, norm.NFKC.String(name))
}

func (c *Column) foldedNames() []string {
	names := []string{fold(c.Name)}
	for _, alias := range c.Aliases {
		names = append(names, fold(alias))
	}
	return names
}

// column returns the column that a header names, or nil.
func (v vocabulary) column(name string) *Column {
	folded := fold(name)
	for index := range v.Columns {
		column := &v.Columns[index]
		if name == column.Name || slices.Contains(column.foldedNames(), folded) && !slices.Contains(v.custom, folded) {
			return column
		}
	}
	return nil
}

// resembled returns the column that name probably stands for, or nil.
func (v vocabulary) resembled(name string) *Column {
	folded := fold(name)
	if column := v.column(name); column != nil || slices.Contains(v.custom, folded) {
		return column
	}
	for index := range v.Columns {
		column := &v.Columns[index]
		if slices.Contains(column.Lookalikes, folded) {
			return column
		}
		for _, known := range column.foldedNames() {
			// The longer the word, the less likely a resemblance is chance.
			if withinEdits(folded, known, min(len(known)/4, 2)) || column.Kind == Password && strings.Contains(folded, known) {
				return column
			}
		}
	}
	return nil
}

// withinEdits reports whether so many insertions, deletions, replacements or swaps turn a into b.
func withinEdits(a, b string, edits int) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if a == "" || b == "" {
		return len(a)+len(b) <= edits
	}
	if edits == 0 {
		return false
	}
	swapped := len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0]
	return withinEdits(a[1:], b, edits-1) || withinEdits(a, b[1:], edits-1) || withinEdits(a[1:], b[1:], edits-1) ||
		swapped && withinEdits(a[2:], b[2:], edits-1)
}

// keyword returns the keyword that value spells, or else value.
func keyword(keywords []string, value string) string {
	for _, candidate := range keywords {
		if strings.EqualFold(candidate, value) {
			return candidate
		}
	}
	for _, candidate := range keywords {
		if fold(candidate) == fold(value) {
			return candidate
		}
	}
	return value
}
