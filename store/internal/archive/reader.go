package archive

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
	"strings"
	"time"

	"github.com/credence/credence/store/internal/seal"
)

// ErrOtherKey reports a backup whose first chunk names none of the given keys.
var ErrOtherKey = errors.New("the backup is sealed with another key")

// A Reader reads a backup, and yields only what it has authenticated.
type Reader struct {
	ID    string
	Taken time.Time

	in     io.Reader
	digest hash.Hash
	sealer *seal.Sealer
	chunks int
}

// NewReader reads the start of a backup.
func NewReader(in io.Reader, sealer *seal.Sealer) (*Reader, error) {
	r := &Reader{digest: sha256.New(), sealer: sealer}
	r.in = io.TeeReader(in, r.digest)
	start, err := r.read(len(line) + idSize)
	version, named := strings.CutPrefix(string(start), name)
	switch version, _, _ = strings.Cut(version, "\n"); {
	case err != nil:
		return nil, err
	case !named:
		return nil, fmt.Errorf("%w, or the file is no backup", ErrInvalid)
	case version != "1":
		return nil, fmt.Errorf("the backup has version %.8q, and this release reads only version 1", version)
	}
	r.ID = string(start[len(line):])
	taken, err := r.chunk()
	if err != nil {
		return nil, err
	}
	if len(taken) != 8 {
		return nil, fmt.Errorf("%w: its time is malformed", ErrInvalid)
	}
	r.Taken = time.UnixMilli(int64(binary.BigEndian.Uint64(taken))).UTC()
	return r, nil
}

// Next returns the entries of the next chunk. It returns none only at the end of a whole backup.
func (r *Reader) Next() ([]Entry, error) {
	chunk, err := r.chunk()
	if err != nil {
		return nil, err
	}
	if len(chunk) == 0 {
		return nil, r.finish()
	}
	entries, ok := decodeEntries(chunk)
	if !ok {
		return nil, fmt.Errorf("%w: chunk %d is malformed", ErrInvalid, r.chunks-1)
	}
	return entries, nil
}

func (r *Reader) chunk() ([]byte, error) {
	length, err := r.read(4)
	if err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(length)
	if size > maxChunk {
		return nil, fmt.Errorf("%w: chunk %d claims %d bytes", ErrInvalid, r.chunks, size)
	}
	sealed, err := r.read(int(size))
	if err != nil {
		return nil, err
	}
	chunk, _, err := r.sealer.Open([]byte(chunkKey(r.ID, r.chunks)), sealed, new([]byte))
	if r.chunks == 0 && errors.Is(err, seal.ErrOtherKey) {
		return nil, ErrOtherKey
	}
	if err != nil {
		return nil, fmt.Errorf("%w: chunk %d: %w", ErrInvalid, r.chunks, err)
	}
	r.chunks++
	return chunk, nil
}

func (r *Reader) finish() error {
	want := r.digest.Sum(nil)
	rest, err := io.ReadAll(io.LimitReader(r.in, sha256.Size+1))
	if err == nil && !bytes.Equal(rest, want) {
		return fmt.Errorf("%w: it does not end in its digest", ErrInvalid)
	}
	return err
}

func (r *Reader) read(size int) ([]byte, error) {
	data := make([]byte, size)
	_, err := io.ReadFull(r.in, data)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%w: it ends after %d whole chunks", ErrInvalid, r.chunks)
	}
	return data, err
}
