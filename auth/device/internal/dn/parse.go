package dn

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// blanks may stand round any separator.
const blanks = " \t\r\n"

// Parse reads a name in the syntax of RFC 1779, 2253 or 4514, or as OpenSSL prints it.
//
// OpenSSL puts the RDNs in the opposite order, so these forms are read from right to left:
//   - /C=DE/O=ACME/CN=d
//   - C = DE, O = ACME, CN = d, with " = " in every pair, unless it starts with CN, as a person's would
//   - subject=, issuer=, Subject: or Issuer:, followed by pairs that all have " = " or are all separated by ", "
func Parse(s string) (Name, error) {
	if len(s) > maxInputLength {
		return Name{}, errTooLong
	}
	if !utf8.ValidString(s) {
		return Name{}, errors.New("the distinguished name is not valid UTF-8")
	}
	in := parser{rest: s, spacedEquals: true, spacedCommas: true}
	in.skipBlanks()
	labelled := in.skip("subject=") || in.skip("issuer=") || in.skip("Subject:") || in.skip("Issuer:")
	in.skipBlanks()
	in.slashes = in.skip("/")
	if in.rest == "" {
		return Name{}, errEmpty
	}
	rdns, err := in.rdns()
	if err != nil {
		return Name{}, err
	}
	startsWithCN := rdns[0][0].oid == oids["CN"]
	if in.slashes || labelled && in.spacedCommas || in.spacedEquals && (labelled || !startsWithCN) {
		slices.Reverse(rdns)
	}
	return newName(rdns)
}

// parser consumes a name from the left, noting the marks of OpenSSL's styles.
type parser struct {
	rest         string
	slashes      bool // RDNs are separated by "/"
	spacedEquals bool // every pair so far had " = "
	spacedCommas bool // all RDNs so far were separated by ", "
}

func (in *parser) skip(prefix string) (found bool) {
	in.rest, found = strings.CutPrefix(in.rest, prefix)
	return found
}

func (in *parser) skipBlanks() { in.rest = strings.TrimLeft(in.rest, blanks) }

func (in *parser) rdns() ([][]attribute, error) {
	var rdns [][]attribute
	var rdn []attribute
	for range maxAttributes {
		next, err := in.attribute()
		if err != nil {
			return nil, err
		}
		rdn = append(rdn, next)
		in.skipBlanks()
		if in.skip("+") {
			continue
		}
		rdns, rdn = append(rdns, rdn), nil
		if in.rest == "" || in.slashes && in.rest == "/" {
			return rdns, nil
		}
		if !in.atSeparator() {
			return nil, fmt.Errorf("text follows the closing quote in RDN %d", len(rdns))
		}
		in.spacedCommas = in.spacedCommas && strings.HasPrefix(in.rest, ", ")
		in.rest = in.rest[1:]
	}
	return nil, errTooMany
}

// atSeparator reports whether the next character ends a value. Older versions of OpenSSL escape
// nothing in the slash form, so there a separator counts only before another attribute.
func (in *parser) atSeparator() bool {
	next := in.rest[0]
	if !in.slashes {
		return next == ',' || next == ';' || next == '+'
	}
	if next != '/' && next != '+' {
		return false
	}
	after := strings.TrimLeft(in.rest[1:], blanks)
	length := 0
	for length < len(after) && (isAlphanumeric(after[length]) || after[length] == '.') {
		length++
	}
	return in.rest == "/" || length > 0 && strings.HasPrefix(strings.TrimLeft(after[length:], blanks), "=")
}

func (in *parser) attribute() (attribute, error) {
	keyword, rest, found := strings.Cut(in.rest, "=")
	if !found {
		return attribute{}, errors.New(`a part of the distinguished name has no "="; a comma inside a value is written \,`)
	}
	in.spacedEquals = in.spacedEquals && strings.HasSuffix(keyword, " ") && strings.HasPrefix(rest, " ")
	keyword = strings.Trim(keyword, blanks)
	oid, err := resolve(keyword)
	if err != nil {
		return attribute{}, err
	}
	in.rest = rest
	in.skipBlanks()
	if !in.slashes && in.skip("#") {
		return in.hexValue(oid, keyword)
	}
	text, hexEscaped, err := in.textValue()
	if err != nil {
		return attribute{}, fmt.Errorf("the value of %s %w", keyword, err)
	}
	return textAttribute(oid, text, hexEscaped), nil
}

func (in *parser) hexValue(oid, keyword string) (attribute, error) {
	end := strings.IndexAny(in.rest, ",;+")
	if end < 0 {
		end = len(in.rest)
	}
	der, err := hex.DecodeString(strings.TrimRight(in.rest[:end], blanks))
	if err != nil {
		return attribute{}, fmt.Errorf(`the value of %s starts with # but is not hex; a literal # is written \#`, keyword)
	}
	in.rest = in.rest[end:]
	return encodedAttribute(oid, der)
}

// textValue consumes a quoted or bare value. Its errors continue the phrase "the value of CN".
func (in *parser) textValue() (text string, hexEscaped bool, err error) {
	quoted := !in.slashes && in.skip(`"`)
	var value []byte
	significant := 0 // the length of value without its trailing, unescaped blanks
	for in.rest != "" && (quoted || !in.atSeparator()) {
		character := in.rest[0]
		in.rest = in.rest[1:]
		blank := strings.IndexByte(blanks, character) >= 0
		switch {
		case quoted && character == '"':
			return utf8OrLatin1(value), hexEscaped, nil
		case character == '\\':
			if code, isHex := in.hexEscape(); isHex {
				character, hexEscaped = code, true
			} else if in.rest != "" && in.rest[0] < utf8.RuneSelf && !isAlphanumeric(in.rest[0]) {
				character, in.rest = in.rest[0], in.rest[1:]
			} else if !in.slashes {
				return "", false, errors.New(`has a backslash that escapes nothing; a literal one is written \\`)
			}
		}
		value = append(value, character)
		if !blank {
			significant = len(value)
		}
	}
	if quoted {
		return "", false, errors.New("has no closing quote")
	}
	return utf8OrLatin1(value[:significant]), hexEscaped, nil
}

// hexEscape consumes what follows the backslash in \xC3 or, outside the slash form, in \C3.
func (in *parser) hexEscape() (code byte, ok bool) {
	digits, marked := strings.CutPrefix(in.rest, "x")
	if len(digits) < 2 || in.slashes && !marked {
		return 0, false
	}
	decoded, err := hex.DecodeString(digits[:2])
	if err != nil {
		return 0, false
	}
	in.rest = digits[2:]
	return decoded[0], true
}

func isAlphanumeric(character byte) bool {
	return '0' <= character && character <= '9' || 'a' <= character|0x20 && character|0x20 <= 'z'
}
