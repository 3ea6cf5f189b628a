package importfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/go-json-experiment/json/jsontext"
)

// maxCheckedNames bounds the memory of member names that were found harmless.
const maxCheckedNames = 1024

// jsonRows reads the objects at the top of a file, or of its arrays. It is lenient about the commas,
// brackets and comments between them, so that JSON Lines and JSON need not be told apart, and strict inside them.
type jsonRows struct {
	in    *input
	names vocabulary

	openArrays int
	indent     int // of the current line
	lastLine   int // where the previous row started

	buffer   bytes.Buffer
	decoder  jsontext.Decoder
	harmless map[string]bool // by quoted name
}

func newJSONRows(in *input, names vocabulary) *jsonRows {
	return &jsonRows{in: in, names: names, harmless: make(map[string]bool)}
}

func (r *jsonRows) next() (Row, bool) {
	text := r.skipToRow()
	row := Row{Position: Position{Line: r.in.line}}
	if len(text) == 0 {
		row.Err = errors.New("the file ends before the array's closing ], so it may have been cut off")
		cutOff := r.openArrays > 0
		r.openArrays = 0
		return row, cutOff
	}
	if r.lastLine == row.Line {
		row.Column = r.in.column
	}
	r.lastLine = row.Line
	if text[0] != '{' {
		row.Err = r.skipBroken(errors.New("not a JSON object"), text, 0)
		return row, true
	}

	length, closed := objectLength(text)
	if !closed && length == maxRowSize && !r.nextRowIn(text) {
		row.Err = r.skipBroken(errRowSize, text, 0)
		return row, true
	}
	object, err := r.in.toUTF8(text[:length])
	if err == nil {
		err = r.check(object)
	}
	var syntax *jsontext.SyntacticError
	switch {
	case err == nil:
		row.Object = bytes.Clone(object)
		r.in.advance(length)
	case errors.As(err, &syntax) || !closed:
		if syntax != nil {
			err = r.describe(syntax, object)
		}
		if !closed || r.nextRowIn(text[:length]) {
			length = 0
		}
		row.Err = r.skipBroken(err, text, length)
	default:
		row.Err = err
		r.in.advance(length)
	}
	return row, true
}

// skipToRow consumes what may stand between rows, and returns the window.
func (r *jsonRows) skipToRow() []byte {
	for {
		text, _ := r.in.window()
		if len(text) == 0 {
			return nil
		}
		blanks := len(text) - len(bytes.TrimLeft(text, " \t"))
		if r.in.column == 1 {
			r.indent = blanks
		}
		switch first := text[0]; {
		case first == '{':
			return text
		case blanks > 0:
			r.in.advance(blanks)
		case first == '\n' || first == ',' || first == recordSeparator:
			r.in.advance(1)
		case first == '[':
			r.openArrays++
			r.in.advance(1)
		case first == ']' && r.openArrays > 0:
			r.openArrays--
			r.in.advance(1)
		case bytes.HasPrefix(text, []byte(byteOrderMark)): // of a second file that was appended
			r.in.advance(len(byteOrderMark))
		case first == '#' || bytes.HasPrefix(text, []byte("//")) || isFence(text):
			r.in.skipLine()
		default:
			return text
		}
	}
}

// recordSeparator starts each value of an RFC 7464 sequence.
const recordSeparator = 0x1e

// objectLength finds the brace that closes the one that text starts with. It gives up in a string that has no end on its line.
func objectLength(text []byte) (length int, closed bool) {
	depth, inString := 0, false
	for at := 0; at < len(text); at++ {
		switch text[at] {
		case '"':
			inString = !inString
		case '\\':
			at++
		case '\n':
			if inString {
				return at, false
			}
		case '{':
			if !inString {
				depth++
			}
		case '}':
			if !inString {
				if depth--; depth == 0 {
					return at + 1, true
				}
			}
		}
	}
	return len(text), false
}

// check validates the object, and refuses a member that would be stored as a custom one by mistake.
func (r *jsonRows) check(object []byte) error {
	r.buffer = *bytes.NewBuffer(object) // the decoder reads a bytes.Buffer in place
	r.decoder.Reset(&r.buffer)
	return r.checkObject(true)
}

func (r *jsonRows) checkObject(top bool) error {
	if _, err := r.decoder.ReadToken(); err != nil {
		return err
	}
	for r.decoder.PeekKind() != '}' {
		name, err := r.decoder.ReadValue()
		if err != nil {
			return err
		}
		if err := r.checkName(name); err != nil {
			return err
		}
		if top && string(name[1:len(name)-1]) == r.names.Nested && r.decoder.PeekKind() == '[' {
			err = r.checkNested()
		} else {
			_, err = r.decoder.ReadValue()
		}
		if err != nil {
			return err
		}
	}
	_, err := r.decoder.ReadToken()
	return err
}

func (r *jsonRows) checkNested() error {
	_, err := r.decoder.ReadToken()
	for err == nil && r.decoder.PeekKind() != ']' {
		if r.decoder.PeekKind() == '{' {
			err = r.checkObject(false)
		} else {
			_, err = r.decoder.ReadValue()
		}
	}
	if err == nil {
		_, err = r.decoder.ReadToken()
	}
	return err
}

// checkName guards the members that restrict or prove access. A misspelt id needs no guard, since the right one is then missing.
func (r *jsonRows) checkName(quoted []byte) error {
	if r.harmless[string(quoted)] {
		return nil
	}
	unquoted, err := jsontext.AppendUnquote(nil, quoted)
	if err != nil {
		return err
	}
	name := string(unquoted)
	if meant := r.names.resembled(name); !r.names.Closed && meant != nil && meant.Name != name && meant.Kind != Text && meant.Kind != ID && name != r.names.Nested {
		return fmt.Errorf("the member %q looks like %s; rename it, or keep it as a custom member with --custom %[1]q", name, meant.Name)
	}
	if len(r.harmless) < maxCheckedNames && len(quoted) < 256 {
		r.harmless[string(quoted)] = true
	}
	return nil
}

// describe gives the place of a syntax error. The decoder's own words would quote the text there.
func (r *jsonRows) describe(syntax *jsontext.SyntacticError, object []byte) error {
	line, column := r.in.positionAfter(object[:min(int(syntax.ByteOffset), len(object))])
	switch {
	case errors.Is(syntax, jsontext.ErrDuplicateName):
		return fmt.Errorf("the member %q is there twice", syntax.JSONPointer.LastToken())
	case errors.Is(syntax, io.ErrUnexpectedEOF):
		return errors.New("not valid JSON: a closing quote or brace is missing")
	default:
		return fmt.Errorf("not valid JSON at line %d, column %d; check the quotes, backslashes, commas and braces up to there", line, column)
	}
}

// startOfRow matches a line that opens an object or ends the array, in any usual layout.
var startOfRow = regexp.MustCompile(`^([ \t]*)(\}[ \t]*)?(?:,[ \t]*)?[{\]]`)

// rowStart returns where on line the next row starts. An object that is indented further is part of the current row.
func (r *jsonRows) rowStart(line []byte) (offset int, found bool) {
	match := startOfRow.FindSubmatchIndex(line)
	if match == nil || match[3] > r.indent {
		return 0, false
	}
	return max(match[5], 0), true
}

// nextRowIn reports whether another row starts in text after its first line.
func (r *jsonRows) nextRowIn(text []byte) bool {
	for line := range bytes.Lines(text[lineLength(text):]) {
		if _, found := r.rowStart(line); found {
			return true
		}
	}
	return false
}

// skipBroken consumes length bytes or, if that is 0, all up to the next line that starts a row.
// Unless that is plainly one row, it adds to cause how far it went.
func (r *jsonRows) skipBroken(cause error, text []byte, length int) error {
	firstLine, inArray := r.in.line, r.openArrays > 0
	if length > 0 {
		r.in.advance(length)
	} else {
		// A JSON array may be on a single line, whose end then closes it.
		if line := text[:lineLength(text)]; inArray && bytes.HasSuffix(bytes.TrimSpace(line), []byte("}]")) {
			r.openArrays--
		}
		for found := false; !found && len(text) > 0; {
			r.in.skipLine()
			text, _ = r.in.window()
			length, found = r.rowStart(text[:lineLength(text)])
		}
		r.in.advance(length)
	}
	lastLine := r.in.line
	if r.in.column == 1 {
		lastLine--
	}
	switch {
	case lastLine > firstLine:
		return fmt.Errorf("%w (lines %d to %d were skipped)", cause, firstLine, lastLine)
	case length == 0:
		return fmt.Errorf("%w (the rest of the line was skipped)", cause)
	case inArray:
		return fmt.Errorf("%w (skipped as far as column %d)", cause, r.in.column)
	default:
		return cause
	}
}
