// Package importfile streams the rows of a file as people save it: JSON Lines, JSON or CSV, in any
// common encoding. Each row becomes a JSON object or an error, and no error quotes a secret.
//
// A Schema says what the columns mean. Only credentials.go and stations.go know what the rows are.
package importfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
)

const (
	// maxRowSize bounds a row in bytes, and with it the memory that a Reader needs.
	maxRowSize = 64 << 10
	// maxPreambleLines bounds the search for a header or a first JSON object.
	maxPreambleLines = 50
)

var errRowSize = fmt.Errorf("the row is longer than %d KiB", maxRowSize>>10)

// Position is where a row starts. Both numbers count from 1.
type Position struct {
	Line int
	// Column is in bytes. It is 0 unless another row starts earlier on the same line.
	Column int
}

func (p Position) String() string {
	if p.Column > 0 {
		return fmt.Sprintf("line %d, column %d", p.Line, p.Column)
	}
	return fmt.Sprintf("line %d", p.Line)
}

// Row is one record of a file. Exactly one of Object and Err is set.
type Row struct {
	Position
	// Object is a valid JSON object in UTF-8 without repeated members. The caller may keep it.
	Object []byte
	Err    error
}

// Options settle what a file leaves ambiguous. Errors name them as the flags --encoding and --custom.
type Options struct {
	// Encoding names the character encoding of a file without a byte-order mark. Empty means detect it.
	Encoding string
	// Custom lists names to keep as custom members although they resemble a known one.
	// For a closed schema it lists the unknown names to let through, and errors call it --ignore.
	Custom []string
}

// Reader reads the rows of one file.
type Reader struct {
	in       *input
	next     func() (row Row, found bool)
	preamble int // lines above the header
	csv      bool
}

// NewReader detects the encoding and the format of source and reads its header, if it has one.
func NewReader(source io.Reader, schema Schema, options Options) (*Reader, error) {
	in, err := newInput(source, options.Encoding)
	if err != nil {
		return nil, err
	}
	text, _ := in.window()
	if in.err != nil {
		return nil, in.err
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, errors.New("the file is empty")
	}
	names := newVocabulary(schema, options.Custom)
	var closest header
	offset := 0
	for line := 0; line < maxPreambleLines && offset < len(text); line++ {
		if startOfJSON.Match(text[offset:]) {
			return &Reader{in: in, next: newJSONRows(in, names).next}, nil
		}
		length := lineLength(text[offset:])
		candidate := readHeader(text[offset:offset+length], names)
		candidate.line = line + 1
		if candidate.complete() {
			rows, err := newCSVRows(in, names, candidate)
			if err != nil {
				return nil, fmt.Errorf("line %d: %w", candidate.line, err)
			}
			reader := &Reader{in: in, next: rows.next, csv: true}
			if len(bytes.TrimSpace(text[:offset])) > 0 {
				reader.preamble = line
			}
			in.advance(offset + length)
			return reader, nil
		}
		if candidate.known > closest.known {
			closest = candidate
		}
		offset += length
	}
	if first := bytes.TrimSpace(text)[0]; closest.known < 2 && (first == '{' || first == '[') {
		return &Reader{in: in, next: newJSONRows(in, names).next}, nil
	}
	return nil, closest.explain(names)
}

var startOfJSON = regexp.MustCompile(`^[ \t]*(\[\s*)?\{\s*"`)

// Next returns the next row, or io.EOF after the last. Any other error means that the file
// could not be read on. A bad row is not such an error; it has its own in Row.Err.
func (r *Reader) Next() (Row, error) {
	row, found := r.next()
	switch {
	case r.in.err != nil:
		return Row{}, r.in.err
	case !found:
		return Row{}, io.EOF
	default:
		return row, nil
	}
}

// Offset estimates how many bytes of the file the rows so far took up, leaving out what was read ahead.
func (r *Reader) Offset() int64 {
	decoded := r.in.consumed + int64(r.in.source.Buffered())
	return int64(float64(r.in.file.count) * (float64(r.in.consumed) / float64(decoded)))
}

// Notes says what the reader has assumed so far, for the user to check.
func (r *Reader) Notes() []string {
	var notes []string
	if r.preamble > 0 {
		notes = append(notes, fmt.Sprintf("the header is in line %d; the text above it was skipped", r.preamble+1))
	}
	if r.in.firstGuess > 0 {
		notes = append(notes, fmt.Sprintf("text that is not UTF-8 (first in line %d) was read as Windows-1252; "+
			"name any other encoding with --encoding", r.in.firstGuess))
	}
	return notes
}
