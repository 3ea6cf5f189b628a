package archive

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"
	"io"
	"time"

	"github.com/credence/credence/store/internal/seal"
)

// A Writer writes a backup. It writes nothing until it has a chunk of entries, or is closed.
type Writer struct {
	out    io.Writer
	digest hash.Hash
	sealer *seal.Sealer
	id     string
	chunks int

	chunk   []byte
	entries int
	// pending is ready to be written.
	pending []byte
}

// NewWriter starts a backup that was taken at the given time.
func NewWriter(out io.Writer, sealer *seal.Sealer, taken time.Time) *Writer {
	id := make([]byte, idSize)
	_, _ = rand.Read(id) // never fails
	w := &Writer{out: out, digest: sha256.New(), sealer: sealer, id: string(id), pending: append([]byte(line), id...)}
	w.chunk = binary.BigEndian.AppendUint64(nil, uint64(taken.UnixMilli()))
	w.seal()
	return w
}

// Add appends an entry.
func (w *Writer) Add(e Entry) error {
	w.chunk = appendEntry(w.chunk, e)
	if len(w.chunk)+seal.Overhead > maxChunk {
		return fmt.Errorf("the record %.200q has %d bytes, which is more than the store writes", e.Key, len(e.Value))
	}
	if w.entries++; len(w.chunk) < chunkBytes && w.entries < chunkEntries {
		return nil
	}
	w.seal()
	_, err := w.out.Write(w.pending)
	w.digest.Write(w.pending)
	w.pending = w.pending[:0]
	return err
}

func (w *Writer) seal() {
	sealed := w.sealer.Seal(chunkKey(w.id, w.chunks), w.chunk, 0)
	w.pending = append(binary.BigEndian.AppendUint32(w.pending, uint32(len(sealed))), sealed...)
	w.chunks, w.chunk, w.entries = w.chunks+1, w.chunk[:0], 0
}

// Close ends the backup. Without it, what was written is refused as cut short.
func (w *Writer) Close() error {
	if w.entries > 0 {
		w.seal()
	}
	w.seal()
	w.digest.Write(w.pending)
	_, err := w.out.Write(w.digest.Sum(w.pending))
	return err
}
