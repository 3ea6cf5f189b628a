package store

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A stored history entry is its actor followed by its changes. Numbers are unsigned varints.
//
//	text    length, bytes
//	change  number of the action, in order of first use; at its first use, its text;
//	        subject; detail
//
// A subject or detail is the number of leading bytes that it shares with that of the last change
// with the same action, and the rest as a text. A change in an import takes under ten bytes.

const (
	maxEntryChanges = 2 * maxWrites
	maxEntryText    = 8 << 20
)

type entryEncoder struct {
	encoded       []byte
	actor         string
	changes, text int
	actions       map[string]int
	// latest holds the last change of each action, by number.
	latest []Change
}

func (e *entryEncoder) add(actor string, c Change) error {
	if e.changes == 0 {
		e.actor, e.text, e.actions = actor, len(actor), map[string]int{}
		e.encoded = appendText(nil, actor)
	} else if actor != e.actor {
		return errors.New("a transaction logged changes by two actors")
	}
	e.changes++
	e.text += c.size()
	if e.changes > maxEntryChanges || e.text > maxEntryText {
		return fmt.Errorf("%w: a transaction logs more than %d changes or %d bytes", ErrTooLarge, maxEntryChanges, maxEntryText)
	}
	number, known := e.actions[c.Action]
	if !known {
		number = len(e.latest)
		e.actions[c.Action], e.latest = number, append(e.latest, Change{})
	}
	e.encoded = binary.AppendUvarint(e.encoded, uint64(number))
	if !known {
		e.encoded = appendText(e.encoded, c.Action)
	}
	e.encoded = appendDifference(e.encoded, e.latest[number].Subject, c.Subject)
	e.encoded = appendDifference(e.encoded, e.latest[number].Detail, c.Detail)
	e.latest[number] = c
	return nil
}

func (c Change) size() int { return len(c.Action) + len(c.Subject) + len(c.Detail) }

func appendText(encoded []byte, text string) []byte {
	return append(binary.AppendUvarint(encoded, uint64(len(text))), text...)
}

func appendDifference(encoded []byte, previous, text string) []byte {
	shared := 0
	for shared < min(len(previous), len(text)) && previous[shared] == text[shared] {
		shared++
	}
	return appendText(binary.AppendUvarint(encoded, uint64(shared)), text[shared:])
}

// decodeEntry returns an entry's actor and changes.
func decodeEntry(encoded []byte) (entry Entry, ok bool) {
	d := entryDecoder{rest: encoded}
	entry.Actor = d.text()
	var latest []Change
	for text := len(entry.Actor); len(d.rest) > 0; {
		number := d.number(len(latest))
		if number == len(latest) {
			latest = append(latest, Change{Action: d.text()})
		}
		c := &latest[number]
		c.Subject = d.difference(c.Subject)
		c.Detail = d.difference(c.Detail)
		if text += c.size(); text > maxEntryText || len(entry.Changes) == maxEntryChanges {
			return Entry{}, false
		}
		entry.Changes = append(entry.Changes, *c)
	}
	return entry, !d.failed && len(entry.Changes) > 0
}

// An entryDecoder yields zero values once it has failed.
type entryDecoder struct {
	rest   []byte
	failed bool
}

func (d *entryDecoder) number(limit int) int {
	number, size := binary.Uvarint(d.rest)
	if size <= 0 || number > uint64(limit) {
		d.rest, d.failed = nil, true
		return 0
	}
	d.rest = d.rest[size:]
	return int(number)
}

func (d *entryDecoder) text() string {
	size := d.number(maxEntryText)
	if size > len(d.rest) {
		d.rest, d.failed = nil, true
		return ""
	}
	text := string(d.rest[:size])
	d.rest = d.rest[size:]
	return text
}

func (d *entryDecoder) difference(previous string) string {
	shared := d.number(len(previous))
	return previous[:shared] + d.text()
}
