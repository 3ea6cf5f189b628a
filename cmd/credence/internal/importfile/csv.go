package importfile

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// cell is one field of a CSV record.
type cell struct {
	text     []byte
	quoted   bool
	indented bool // it starts with a space, which is part of text unless the cell is quoted
}

// splitRecord appends the cells of the record that text starts with, and returns its length with the line end.
//
// encoding/csv cannot do this job: it does not say which cells were quoted, has no size limit, and
// after a stray quote it has consumed the good rows that follow.
func splitRecord(cells []cell, text []byte, separator byte, last bool) (_ []cell, length int, err error) {
	skipSpaces := func(at int) int {
		for at < len(text) && text[at] == ' ' {
			at++
		}
		return at
	}
	for at := 0; len(cells) < maxColumns; at++ {
		start := at
		at = skipSpaces(at)
		next := cell{indented: at > start, quoted: at < len(text) && text[at] == '"'}
		if next.quoted {
			content, size, closed := unquote(text[at:])
			next.text, at = content, skipSpaces(at+size)
			if !closed || at < len(text) && text[at] != separator && text[at] != '\n' {
				return cells, 0, fmt.Errorf(`the quote that opens cell %d is not closed at the cell's end; `+
					`inside quotes, a quote is written ""`, len(cells)+1)
			}
		} else {
			for at < len(text) && text[at] != separator && text[at] != '\n' {
				at++
			}
			next.text = text[start:at]
		}
		cells = append(cells, next)
		switch {
		case at == len(text) && !last:
			return cells, 0, errRowSize
		case at == len(text) || text[at] == '\n':
			return cells, min(at+1, len(text)), nil
		}
	}
	return cells, 0, fmt.Errorf("the row has more than %d cells", maxColumns)
}

// unquote reads the quoted text that text starts with.
func unquote(text []byte) (content []byte, length int, closed bool) {
	for at := 1; ; at += 2 {
		offset := bytes.IndexByte(text[at:], '"')
		if offset < 0 {
			return nil, 0, false
		}
		if at += offset; at+1 == len(text) || text[at+1] != '"' {
			if content = text[1:at]; bytes.IndexByte(content, '"') >= 0 {
				content = bytes.ReplaceAll(content, []byte(`""`), []byte(`"`))
			}
			return content, at + 1, true
		}
	}
}

// csvRows reads the records below a header.
type csvRows struct {
	in        *input
	separator byte
	columns   []Column
	headings  [][]byte // as the file has them, trimmed
	fewest    int      // cells that a row needs: unnamed columns at the end may be left out

	spaceAfterSeparator, padded bool

	cells  []cell // reused
	object []byte // reused
}

func newCSVRows(in *input, names vocabulary, head header) (*csvRows, error) {
	columns, err := head.columns(in, names)
	if err != nil {
		return nil, err
	}
	rows := &csvRows{in: in, separator: head.separator, columns: columns}
	rows.spaceAfterSeparator, rows.padded = head.spacing()
	for index, column := range columns {
		rows.headings = append(rows.headings, bytes.Clone(trim(head.cells[index].text)))
		if column.Name != "" {
			rows.fewest = index + 1
		}
	}
	return rows, nil
}

func (r *csvRows) next() (Row, bool) {
	for {
		text, last := r.in.window()
		if len(text) == 0 {
			return Row{}, false
		}
		row := Row{Position: Position{Line: r.in.line}}
		var length int
		r.cells, length, row.Err = splitRecord(r.cells[:0], text, r.separator, last)
		if row.Err == nil {
			if r.holdsNoData() || isFence(text) {
				r.in.advance(length)
				continue
			}
			row.Err = r.checkShape(text[:length])
		}
		if row.Err != nil {
			// Only the first line is given up, since the others may be good rows behind a stray quote.
			r.in.skipLine()
			return row, true
		}
		row.Object, row.Err = r.convert()
		r.in.advance(length)
		return row, true
	}
}

// holdsNoData recognises a blank row, and the header of a second file that was appended to the first.
func (r *csvRows) holdsNoData() bool {
	return !slices.ContainsFunc(r.cells, func(c cell) bool { return len(trim(c.text)) > 0 }) ||
		slices.EqualFunc(r.cells, r.headings, func(c cell, heading []byte) bool { return bytes.Equal(trim(c.text), heading) })
}

// checkShape refuses a record whose cells may have slipped into other columns.
func (r *csvRows) checkShape(record []byte) error {
	record = bytes.TrimSuffix(record, []byte("\n"))
	if lastEnd := bytes.LastIndexByte(record, '\n'); lastEnd >= 0 {
		isRow := func(line []byte) bool { return bytes.Count(line, []byte{r.separator}) >= r.fewest-1 }
		if isRow(record[:lineLength(record)]) && isRow(record[lastEnd:]) {
			return errors.New(`a quote opens here and closes only in what looks like another row; ` +
				`put the cell in quotes and write its own quote as ""`)
		}
	}
	switch {
	case len(r.cells) > len(r.columns):
		return fmt.Errorf("the row has %d cells but the header has %d; a value with %q in it needs quotes round it",
			len(r.cells), len(r.columns), r.separator)
	case len(r.cells) < r.fewest:
		return fmt.Errorf("the row has %d of the header's %d cells; an empty cell needs its %q too", len(r.cells), r.fewest, r.separator)
	default:
		return nil
	}
}

func (r *csvRows) convert() ([]byte, error) {
	object := r.object[:0]
	object = append(object, '{')
	for index, cell := range r.cells {
		column := &r.columns[index]
		text, err := r.content(index, cell)
		if err == nil && len(text) > 0 {
			if column.Name == "" {
				return nil, fmt.Errorf("column %d has a value but no name in the header; name it or remove it", index+1)
			}
			if len(object) > 1 {
				object = append(object, ',')
			}
			object, _ = jsontext.AppendQuote(object, column.Name) // fails only on invalid UTF-8
			object, err = column.appendValue(append(object, ':'), text)
		}
		if err != nil {
			return nil, fmt.Errorf("column %q: %w", r.headings[index], err)
		}
	}
	r.object = object
	return slices.Concat(object, []byte{'}'}), nil
}

// content returns a cell's text in UTF-8, without the blanks that are layout.
func (r *csvRows) content(index int, c cell) ([]byte, error) {
	text, err := r.in.toUTF8(c.text)
	if err != nil || r.columns[index].Kind != Password {
		return trim(text), err
	}
	if c.quoted {
		return text, nil
	}
	if r.spaceAfterSeparator && index > 0 {
		text = bytes.TrimPrefix(text, []byte(" "))
	}
	if r.padded && hasOuterBlanks(text) {
		if len(trim(text)) == 0 {
			return nil, nil
		}
		return nil, errors.New("the blanks round the value may be padding, as in the header; " +
			"put the value in quotes, or remove the blanks from the header")
	}
	return text, nil
}
