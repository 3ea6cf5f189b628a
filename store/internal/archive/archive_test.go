package archive

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/credence/credence/store/internal/seal"
)

func write(t testing.TB, entries []Entry) ([]byte, *seal.Sealer) {
	sealer, err := seal.New(make([]byte, 32))
	if err != nil {
		t.Fatal(err)
	}
	var file bytes.Buffer
	w := NewWriter(&file, sealer, time.UnixMilli(1))
	for _, entry := range entries {
		err = errors.Join(err, w.Add(entry))
	}
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return file.Bytes(), sealer
}

func read(file []byte, sealer *seal.Sealer) (all []Entry, err error) {
	r, err := NewReader(bytes.NewReader(file), sealer)
	for more := err == nil; more; {
		var entries []Entry
		entries, err = r.Next()
		all, more = append(all, entries...), len(entries) > 0
	}
	return all, err
}

func TestWhatIsWrittenIsRead(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	random := rand.New(source)
	noise := func(limit int) []byte {
		data := make([]byte, random.IntN(limit))
		_, _ = source.Read(data)
		return data
	}
	for _, shape := range [][2]int{{0, 1}, {chunkEntries, 9}, {chunkEntries + 1, 9}, {5, chunkBytes}} {
		entries := make([]Entry, shape[0])
		for i := range entries {
			entries[i] = Entry{Kind(1 + random.IntN(3)), "c{p}c:" + string(noise(9)), noise(shape[1]), random.Int64N(seal.MaxExpiry + 1)}
		}
		got, err := read(write(t, entries))
		if !slices.EqualFunc(got, entries, func(a, b Entry) bool {
			return a.Kind == b.Kind && a.Key == b.Key && a.Expiry == b.Expiry && bytes.Equal(a.Value, b.Value)
		}) || err != nil {
			t.Errorf("%d entries came back as %d others, %v", len(entries), len(got), err)
		}
	}
}

func FuzzRead(f *testing.F) {
	entries := []Entry{{Record, "c{p}c:a", []byte("v"), 7}, {Absent, "c{p}c:b", nil, 0}}
	file, sealer := write(f, entries)
	f.Add(file)
	f.Add(appendEntry(nil, entries[0]))
	f.Fuzz(func(t *testing.T, input []byte) {
		if got, err := read(input, sealer); err == nil && !cmp.Equal(got, entries, cmpopts.EquateEmpty()) {
			t.Errorf("a forged backup gave %v", got)
		}
		decoded, ok := decodeEntries(input)
		var encoded []byte
		for _, entry := range decoded {
			encoded = appendEntry(encoded, entry)
		}
		if again, _ := decodeEntries(encoded); ok && !cmp.Equal(again, decoded) {
			t.Errorf("%v came back as %v", decoded, again)
		}
	})
}
