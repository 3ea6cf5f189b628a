package store_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/credence/credence/store"
)

func wantRefusal(t *testing.T, options store.Options, text string) error {
	t.Helper()
	s, err := store.Open(t.Context(), options)
	if err == nil {
		check(t, s.Close())
		t.Fatalf("Open succeeded; want an error with %q", text)
	}
	if !strings.Contains(err.Error(), text) {
		t.Errorf("Open: %v; want an error with %q", err, text)
	}
	return err
}

// calls returns one use of each method that reaches the back end.
func calls(t *testing.T, s *store.Store) map[string]func() error {
	ctx := t.Context()
	return map[string]func() error{
		"Ping":        func() error { return s.Ping(ctx) },
		"Get":         func() error { _, err := s.Get(ctx, key("a")); return err },
		"List":        func() error { _, err := s.List(ctx, things, store.Range{}); return err },
		"History":     func() error { _, _, err := s.History(ctx, "p", store.Range{}); return err },
		"Collections": func() error { _, err := s.Collections(ctx, "p"); return err },
		"Partitions": func() error {
			for _, err := range s.Partitions(ctx) {
				return err
			}
			return nil
		},
		"Update": func() error {
			return s.Update(ctx, "p", func(tx *store.Tx) error { tx.Put(key("b"), nil); return nil })
		},
		"Update that ignores an error": func() error {
			return s.Update(ctx, "p", func(tx *store.Tx) error { _, _ = tx.Get(key("a")); return nil })
		},
	}
}

func TestCloseAndReopen(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		f.put("a", "kept")
		f.want(key("a"), "kept")
		check(t, f.Close())
		for name, call := range calls(t, f.Store) {
			wantError(t, name+" after Close", call(), store.ErrUnavailable)
		}
		wrong := f.options
		wrong.MasterKey = bytes.Repeat([]byte{8}, 32)
		wantError(t, "Open", wantRefusal(t, wrong, "wrong master key"), store.ErrWrongKey)
		wrong.MasterKey = masterKey[:16]
		_ = wantRefusal(t, wrong, "must have 32")

		f.reopen()
		check(t, f.Ping(t.Context()))
		f.want(key("a"), "kept")
		f.wantList(store.Range{Limit: 9}, 1, "a")
	})
}

func TestFormatRecordIsChecked(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		f.put("a", "v")
		f.setRaw("c#format", []byte("credence store 2\nmore"))
		_ = wantRefusal(t, f.options, `format version "2"`)
		f.setRaw("c#format", []byte("something else"))
		wantError(t, "foreign record", wantRefusal(t, f.options, "unreadable"), store.ErrCorrupt)
		f.setRaw("c#format", nil)
		wantError(t, "no record", wantRefusal(t, f.options, "lost its format record"), store.ErrCorrupt)
	})
}

func TestValuesAreSealedAndBound(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		const secret = "plain secret"
		f.write(func(tx *store.Tx) {
			tx.PutUntil(key("a"), []byte(secret), epoch.Add(time.Hour))
			tx.PutUntil(key("b"), []byte(secret), epoch.Add(time.Hour))
			tx.Log(secret, store.Change{Action: secret, Subject: secret, Detail: secret})
		})
		dump := f.dump()
		for name, value := range dump {
			if strings.Contains(name+string(value), secret) {
				t.Errorf("%q gives away the plain text", name)
			}
		}
		sealed := dump["c{p}things:a"]
		altered := func(at int) []byte {
			value := bytes.Clone(sealed)
			value[at] ^= 1
			return value
		}
		for what, value := range map[string][]byte{
			"moved":     dump["c{p}things:b"],
			"altered":   altered(len(sealed) - 20),
			"backdated": altered(16),
			"other key": altered(1),
			"cut":       sealed[:5],
			"empty":     {},
		} {
			f.setRaw("c{p}things:a", value)
			f.reopen()
			var b store.Batch
			b.Add(things, []byte("a"))
			b.Add(things, []byte("b"))
			check(t, f.Read(t.Context(), &b))
			_, err := b.Value(0)
			wantError(t, what, err, store.ErrCorrupt)
			if value, err := b.Value(1); string(value) != secret || b.Version(0) == (store.Version{}) {
				t.Errorf("%s: version %v; the neighbour = %q, %v", what, b.Version(0), value, err)
			}
			_, err = f.List(t.Context(), things, store.Range{Limit: 9})
			wantError(t, what+", listed", err, store.ErrCorrupt)
		}

		f.write(func(tx *store.Tx) {
			_, err := tx.Get(key("a"))
			wantError(t, "in a transaction", err, store.ErrCorrupt)
			tx.Put(key("a"), []byte("repaired"))
		})
		f.advance(time.Hour)
		f.wantList(store.Range{Limit: 9}, 1, "a")
	})
}

// TestStoredFormat opens a value by docs/storage.md alone, so that the format cannot drift.
func TestStoredFormat(t *testing.T) {
	f, expires := newEmbedded(t), epoch.Add(time.Hour)
	check(t, f.try("a:b", func(tx *store.Tx) {
		tx.PutUntil(store.Key{Collection: store.NewCollection("a:b", ""), ID: "{id}"}, []byte("value"), expires)
	}))
	const name = "c{a%3Ab}%:{id}"
	sealed := f.dump()[name]
	if len(sealed) != 38+len("value") {
		t.Fatalf("%q holds %x", name, sealed)
	}
	keyID, idErr := hkdf.Key(sha256.New, masterKey, nil, "credence store 1 key id", 2)
	dataKey, keyErr := hkdf.Key(sha256.New, masterKey, nil, fmt.Sprint("credence store 1 data key ", sealed[3]), 32)
	check(t, errors.Join(idErr, keyErr))
	if got, want := fmt.Sprintf("%x", sealed[:22]), fmt.Sprintf("11%x%x%012x", keyID, sealed[3:16], expires.UnixMilli()); got != want {
		t.Errorf("header = %s; want %s", got, want)
	}
	block, err := aes.NewCipher(dataKey)
	check(t, err)
	gcm, err := cipher.NewGCM(block)
	check(t, err)
	if value, err := gcm.Open(nil, sealed[4:16], sealed[22:], []byte(string(sealed[:22])+name)); string(value) != "value" {
		t.Errorf("opened as %q, %v", value, err)
	}
}

func TestSealedBytesSuitBothBackEnds(t *testing.T) {
	from, to := newEmbedded(t), newRedis(t)
	from.put("a", "v")
	for name, value := range from.dump() {
		if strings.HasPrefix(name, "c{") || name == "c#format" {
			to.setRaw(name, value)
		}
	}
	check(t, to.Ping(t.Context()))
	to.want(key("a"), "v")
}

func TestEmbeddedFile(t *testing.T) {
	f := newEmbedded(t)
	if !store.Exists(f.options.Dir) || store.Exists(t.TempDir()) {
		t.Error("Exists does not tell a store from an empty directory")
	}
	_ = wantRefusal(t, f.options, "in use by another process")
	_ = wantRefusal(t, store.Options{MasterKey: masterKey}, "needs a directory")
	if runtime.GOOS == "windows" {
		return
	}
	file := filepath.Join(f.options.Dir, "credence.db")
	for range 2 {
		for _, path := range []string{file, f.options.Dir, filepath.Dir(f.options.Dir)} {
			info, err := os.Stat(path)
			check(t, err)
			if info.Mode().Perm()&0o077 != 0 {
				t.Errorf("%s has mode %v", path, info.Mode())
			}
		}
		check(t, os.Chmod(file, 0o644))
		f.reopen()
	}
}

func TestDamagedPagesAreErrors(t *testing.T) {
	f := newEmbedded(t)
	f.write(func(tx *store.Tx) {
		for i := range 2000 {
			tx.Put(key(fmt.Sprintf("%04d", i)), nil)
		}
	})
	check(t, f.Close())
	path := filepath.Join(f.options.Dir, "credence.db")
	data, err := os.ReadFile(path)
	check(t, err)
	page := bytes.Index(data, []byte("c{p}things:1000")) / os.Getpagesize() * os.Getpagesize()
	clear(data[page : page+os.Getpagesize()])
	check(t, os.WriteFile(path, data, 0o600))

	f.reopen()
	_, err = f.Get(t.Context(), key("1000"))
	wantError(t, "Get", err, store.ErrCorrupt)
	wantError(t, "Update", f.try("p", func(tx *store.Tx) { tx.Delete(key("1000")) }), store.ErrCorrupt)
	f.put("0000", "still served")
	f.want(key("0000"), "still served")

	check(t, f.Close())
	check(t, os.WriteFile(path, bytes.Repeat([]byte("not a store"), 4096), 0o600))
	wantError(t, "Open", wantRefusal(t, f.options, "credence.db"), store.ErrCorrupt)
}

func TestBadURLsNeverShowThePassword(t *testing.T) {
	for url, want := range map[string]string{
		"redis+sentinel://:hunter2@127.0.0.1":  "/primary-name",
		"redis+cluster://:hunter2@127.0.0.1/1": "invalid database number",
		"redis+cluster://:hunter2@127.0.0.1,":  "must have the form",
		"redis+cluster://u:hunter2,127.0.0.1":  "must have the form",
		"redis://:hunter2@127.0.0.1,127.0.0.2": "must have the form",
		"redis+other://:hunter2@127.0.0.1":     "must start with",
		"http://:hunter2@127.0.0.1":            "must start with",
		"hunter2@127.0.0.1":                    "must start with",
		"redis://:hunter2@":                    "must have the form",
		"redis://:hunter2%@127.0.0.1":          "must have the form",
		"redis://:hunter2/x@127.0.0.1":         "must have the form",
		"redis://127.0.0.1:1#hunter2@loopback": "must have the form",
		"redis://127.0.0.1:1/hunter2":          "invalid database number",
	} {
		err := wantRefusal(t, store.Options{URL: url, MasterKey: masterKey}, want)
		if strings.Contains(err.Error(), "hunter2") || errors.Is(err, store.ErrUnavailable) {
			t.Errorf("%s: %v", url, err)
		}
	}
}
