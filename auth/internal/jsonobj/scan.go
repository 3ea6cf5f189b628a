// Package jsonobj handles JSON objects whose members are the user's own: it
// keeps their order and spelling, and walks them without allocating.
//
// The scanning functions expect JSON that has been validated. On anything else
// they return nonsense, but they end and do not panic.
package jsonobj

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"
)

// Members is the text of an object, or a fragment of one: a run of members,
// each behind a comma, such as `,"a":1,"b":2`. Records hold fragments, because
// a reply is then built by joining them.
type Members []byte

// All yields each member's name, still quoted, and its value.
func (m Members) All(yield func(name, value []byte) bool) {
	// Each turn starts on the brace or comma before a member.
	for i := skipSpace(m, 0); i < len(m) && m[i] != '}'; {
		start := skipSpace(m, i+1)
		if start >= len(m) || m[start] != '"' {
			return
		}
		nameEnd := stringEnd(m, start)
		valueStart := skipSpace(m, min(skipSpace(m, nameEnd)+1, len(m)))
		end := valueEnd(m, valueStart)
		if !yield(m[start:nameEnd], m[valueStart:end]) {
			return
		}
		i = skipSpace(m, end)
	}
}

// Get returns the value of the member with that name, or nil.
func (m Members) Get(name []byte) []byte {
	for quoted, value := range m.All {
		if bytes.Equal(Text(quoted), name) {
			return value
		}
	}
	return nil
}

// Elements is the text of an array.
type Elements []byte

// All yields each element.
func (e Elements) All(yield func(value []byte) bool) {
	for i := skipSpace(e, 0); i < len(e) && e[i] != ']'; {
		start := skipSpace(e, i+1)
		if start >= len(e) || e[start] == ']' {
			return
		}
		end := valueEnd(e, start)
		if !yield(e[start:end]) {
			return
		}
		i = skipSpace(e, end)
	}
}

// Kind returns the type of a value, or 0 for no value.
func Kind(value []byte) jsontext.Kind { return jsontext.Value(value).Kind() }

// Absent reports whether value is missing or null.
func Absent(value []byte) bool { return len(value) == 0 || value[0] == 'n' }

// Text returns the content of a JSON string, and nil for any other value. It
// allocates only if the string has escapes.
func Text(quoted []byte) []byte {
	if len(quoted) < 2 || quoted[0] != '"' {
		return nil
	}
	if bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1]
	}
	text, _ := jsontext.AppendUnquote(nil, quoted) // validated before
	return text
}

// AppendString appends text as a JSON string. Invalid UTF-8 becomes U+FFFD.
func AppendString[T ~string | ~[]byte](dst []byte, text T) []byte {
	dst, _ = jsontext.AppendQuote(dst, text) // the error only reports that replacement
	return dst
}

// AppendObject appends an object made of fragments.
func AppendObject(dst []byte, fragments ...[]byte) []byte {
	start := len(dst)
	for _, fragment := range fragments {
		dst = append(dst, fragment...)
	}
	if len(dst) == start {
		return append(dst, "{}"...)
	}
	dst[start] = '{'
	return append(dst, '}')
}

// Fragment returns the members of a compact object as a fragment.
func Fragment(object []byte) []byte {
	if len(object) <= len("{}") {
		return nil
	}
	return append([]byte{','}, object[1:len(object)-1]...)
}

// Equal reports whether two values mean the same, whatever their spelling.
func Equal(a, b []byte) bool {
	if bytes.Equal(a, b) {
		return true
	}
	// Integers stay as written: as floats, two large ones could compare equal.
	exact := jsontext.CanonicalizeRawInts(false)
	x, y := jsontext.Value(a).Clone(), jsontext.Value(b).Clone()
	return x.Canonicalize(exact) == nil && y.Canonicalize(exact) == nil && bytes.Equal(x, y)
}

// Depth returns how deeply objects and arrays nest in value.
func Depth(value []byte) int {
	depth, deepest := 0, 0
	for i := 0; i < len(value); i++ {
		switch value[i] {
		case '"':
			i = stringEnd(value, i) - 1
		case '{', '[':
			depth++
			deepest = max(deepest, depth)
		case '}', ']':
			depth--
		}
	}
	return deepest
}

func skipSpace(b []byte, i int) int {
	for i < len(b) && b[i] <= ' ' {
		i++
	}
	return i
}

// stringEnd returns the index after the string that starts at i.
func stringEnd(b []byte, i int) int {
	for i++; i < len(b); i++ {
		switch b[i] {
		case '"':
			return i + 1
		case '\\':
			i++
		}
	}
	return len(b)
}

// valueEnd returns the index after the value that starts at i.
func valueEnd(b []byte, i int) int {
	for depth := 0; i < len(b); i++ {
		switch c := b[i]; {
		case c == '"':
			i = stringEnd(b, i) - 1
		case c == '{' || c == '[':
			depth++
		case depth == 0 && (c == ',' || c == '}' || c == ']' || c <= ' '):
			return i
		case c == '}' || c == ']':
			depth--
		}
	}
	return len(b)
}
