// Package archive is the file format of a backup:
//
//	the line "credence backup 1"
//	16 random bytes, the backup's id
//	chunks, each a length in 4 bytes, big-endian, and a sealed value of that length
//	the SHA-256 digest of all that precedes it
//
// Chunk N, from 0, is sealed under the key "backup ID N", with ID in hexadecimal, so none can be
// changed, moved, dropped or borrowed. The digest lets someone without the master key see a cut.
// The first chunk holds the time in Unix milliseconds, 8 bytes, and the last is empty. The others
// hold entries: a Kind, then as unsigned varints the expiry and the lengths of the key and of the
// value, then those two.
package archive

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/credence/credence/store/internal/keys"
	"github.com/credence/credence/store/internal/seal"
)

const (
	// name starts a backup of any version.
	name = "credence backup "
	line = name + "1\n"

	idSize = 16
	// A chunk ends once it has this many bytes or entries.
	chunkBytes   = 1 << 20
	chunkEntries = 2000
	// maxChunk leaves room for the largest record, which is a history entry.
	maxChunk = 16 << 20
)

// ErrInvalid reports a file that is not a whole backup as it was written.
var ErrInvalid = errors.New("the backup is cut short or altered")

// Kind says what an entry means.
type Kind byte

// The kinds of entry.
const (
	Record  Kind = 1 // the value is plain
	Absent  Kind = 2 // there is no such record, whatever an earlier entry said
	Damaged Kind = 3 // the value is as it was stored, and does not open
)

// An Entry overrides earlier ones with its key.
type Entry struct {
	Kind   Kind
	Key    string
	Value  []byte
	Expiry int64
}

func chunkKey(id string, number int) string { return fmt.Sprintf("backup %x %d", id, number) }

func appendEntry(chunk []byte, e Entry) []byte {
	chunk = append(chunk, byte(e.Kind))
	for _, number := range []uint64{uint64(e.Expiry), uint64(len(e.Key)), uint64(len(e.Value))} {
		chunk = binary.AppendUvarint(chunk, number)
	}
	return append(append(chunk, e.Key...), e.Value...)
}

// decodeEntries returns entries whose values lie within chunk.
func decodeEntries(chunk []byte) (entries []Entry, ok bool) {
	for len(chunk) > 0 && len(entries) < chunkEntries {
		kind, rest := Kind(chunk[0]), chunk[1:]
		var numbers [3]uint64
		for i := range numbers {
			var size int
			if numbers[i], size = binary.Uvarint(rest); size <= 0 || numbers[i] > seal.MaxExpiry {
				return nil, false
			}
			rest = rest[size:]
		}
		keyEnd, end := numbers[1], numbers[1]+numbers[2]
		if kind < Record || kind > Damaged || end > uint64(len(rest)) {
			return nil, false
		}
		if keys.TagOf(string(keys.PrefixOf(rest[:keyEnd]))) == "" {
			return nil, false
		}
		entries = append(entries, Entry{Kind: kind, Key: string(rest[:keyEnd]), Value: rest[keyEnd:end:end], Expiry: int64(numbers[0])})
		chunk = rest[end:]
	}
	return entries, len(chunk) == 0
}
