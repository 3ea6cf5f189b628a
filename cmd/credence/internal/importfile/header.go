package importfile

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// maxColumns bounds the cells of a CSV row.
const maxColumns = 1024

// header is a line read as column names.
type header struct {
	line      int
	separator byte
	cells     []cell
	known     int       // how many cells name a column of the schema
	missing   []*Column // the required columns that none names
}

// readHeader splits line at whichever separator gives the most known names.
func readHeader(line []byte, names vocabulary) header {
	var best header
	for _, separator := range []byte(",;\t|") {
		cells, _, err := splitRecord(nil, line, separator, true)
		if err != nil {
			continue
		}
		candidate := header{separator: separator, cells: cells}
		var found []*Column
		for _, cell := range cells {
			if column := names.column(string(cell.text)); column != nil {
				found = append(found, column)
			}
		}
		for index := range names.Columns {
			if column := &names.Columns[index]; column.Required && !slices.Contains(found, column) {
				candidate.missing = append(candidate.missing, column)
			}
		}
		if candidate.known = len(found); candidate.known > best.known {
			best = candidate
		}
	}
	return best
}

func (h header) complete() bool { return h.known > 0 && len(h.missing) == 0 }

// explain says why the best candidate is no header. It may be a row of data, so it quotes only what resembles a name.
func (h header) explain(names vocabulary) error {
	if h.known == 0 {
		var required []string
		for _, column := range names.Columns {
			if column.Required {
				required = append(required, column.Name)
			}
		}
		return fmt.Errorf("the first %d lines hold neither a JSON object nor a CSV header with the columns %s",
			maxPreambleLines, strings.Join(required, " and "))
	}
	for _, cell := range h.cells {
		if names.resembled(string(cell.text)) == h.missing[0] {
			return fmt.Errorf("line %d: the header has no column %s; rename %q if that is meant", h.line, h.missing[0].Name, trim(cell.text))
		}
	}
	return fmt.Errorf("line %d: the header has no column %s", h.line, h.missing[0].Name)
}

// columns returns what each cell names; an empty cell gives a column without a name.
func (h header) columns(in *input, names vocabulary) ([]Column, error) {
	columns := make([]Column, len(h.cells))
	named := func(name string) func(Column) bool { return func(column Column) bool { return column.Name == name } }
	for index, cell := range h.cells {
		text, err := in.toUTF8(cell.text)
		if err != nil {
			return nil, err
		}
		column := Column{Name: string(trim(text))}
		if known := names.column(column.Name); known != nil {
			column = *known
		}
		if earlier := slices.IndexFunc(columns[:index], named(column.Name)); earlier >= 0 && column.Name != "" {
			return nil, fmt.Errorf("columns %d and %d are both %q; remove one", earlier+1, index+1, column.Name)
		}
		columns[index] = column
	}
	if names.Closed {
		return columns, names.checkKnown(columns)
	}
	var problems []string
	for _, column := range columns {
		meant := names.resembled(column.Name)
		if meant == nil || meant.Name == column.Name {
			continue
		}
		// Beside device-id, device-ip is no typo. A second column of secrets is never harmless.
		if meant.Kind == Password || meant.Kind == Secret || !slices.ContainsFunc(columns, named(meant.Name)) {
			problems = append(problems, fmt.Sprintf("the column %q looks like %s; rename it, or keep it as a custom member with --custom %[1]q",
				column.Name, append(slices.Clip(meant.Aliases), meant.Name)[0]))
		}
	}
	if problems != nil {
		return nil, errors.New(strings.Join(problems, ". And "))
	}
	return columns, nil
}

// checkKnown refuses the columns that a closed schema has no place for.
func (v vocabulary) checkKnown(columns []Column) error {
	var problems []string
	for _, column := range columns {
		if column.Name == "" || v.column(column.Name) != nil || slices.Contains(v.custom, fold(column.Name)) {
			continue
		}
		if meant := v.resembled(column.Name); meant != nil {
			problems = append(problems, fmt.Sprintf("the column %q looks like %s; rename it, or skip it with --ignore %[1]q", column.Name, meant.Name))
		} else {
			problems = append(problems, fmt.Sprintf("the column %q is unknown; skip it with --ignore %[1]q", column.Name))
		}
	}
	if problems == nil {
		return nil
	}
	return errors.New(strings.Join(problems, ". And "))
}

// spacing tells from the header whether blanks in the rows may be layout and not content.
func (h header) spacing() (spaceAfterSeparator, padded bool) {
	spaceAfterSeparator = !slices.ContainsFunc(h.cells[1:], func(c cell) bool { return !c.indented && len(c.text) > 0 })
	for index, cell := range h.cells {
		text := cell.text
		if spaceAfterSeparator && index > 0 {
			text = bytes.TrimPrefix(text, []byte(" "))
		}
		padded = padded || !cell.quoted && hasOuterBlanks(text)
	}
	return spaceAfterSeparator, padded
}

func hasOuterBlanks(text []byte) bool { return len(bytes.Trim(text, " \t")) != len(text) }
