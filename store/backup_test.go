package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/credence/credence/store"
)

// contents returns all that the store's users can see, but for versions.
func (f *fixture) contents() map[string]string {
	f.t.Helper()
	all, ctx := map[string]string{}, f.t.Context()
	for _, partition := range f.partitions() {
		entries, _, err := f.History(ctx, partition, store.Range{Limit: 1000})
		check(f.t, err)
		all[fmt.Sprintf("%q history", partition)] = fmt.Sprint(entries)
		names, err := f.Collections(ctx, partition)
		check(f.t, err)
		for _, name := range names {
			for offset, total := 0, 1; offset < total; offset += 1000 {
				page, err := f.List(ctx, store.NewCollection(partition, name), store.Range{Offset: offset, Limit: 1000})
				check(f.t, err)
				total = page.Total
				for _, r := range page.Records {
					all[fmt.Sprintf("%q %q %q", partition, name, r.ID)] = fmt.Sprint(string(r.Value), " until ", r.Expires)
				}
			}
		}
	}
	return all
}

func (f *fixture) wantContents(want map[string]string) {
	f.t.Helper()
	if got := f.contents(); !maps.Equal(got, want) {
		f.t.Fatalf("the store differs (-want +got):\n%.3000s", cmp.Diff(want, got))
	}
}

// fill writes count records in the partition p, and a few odd ones elsewhere.
func (f *fixture) fill(count int) {
	f.write(func(tx *store.Tx) {
		for i := range count {
			tx.Put(key(fmt.Sprintf("%04d", i)), fmt.Append(nil, "plain secret ", i))
		}
	})
	for _, name := range []string{"", "a{b}:c", "z"} {
		check(f.t, f.try(name, func(tx *store.Tx) {
			c := store.NewCollection(name, name)
			tx.Put(store.Key{Collection: c}, nil)
			tx.PutUntil(store.Key{Collection: c, ID: "\x00:}"}, []byte("brief"), epoch.Add(time.Hour))
			tx.Log("me", store.Change{Action: "fill", Subject: name})
		}))
	}
}

func (f *fixture) backup() []byte {
	f.t.Helper()
	var file bytes.Buffer
	_, err := f.Backup(f.t.Context(), &file)
	check(f.t, err)
	return file.Bytes()
}

// empty closes the store, and leaves its options naming a place without one.
func (f *fixture) empty() {
	check(f.t, f.Close())
	if f.client != nil {
		f.flush()
	} else {
		f.options.Dir = filepath.Join(f.t.TempDir(), "new")
	}
}

func (f *fixture) restore(backup []byte) error {
	_, err := store.Restore(f.t.Context(), f.options, bytes.NewReader(backup))
	return err
}

type writerFunc func([]byte) (int, error)

func (w writerFunc) Write(p []byte) (int, error) { return w(p) }

func TestBackupIsASnapshot(t *testing.T) {
	onAll(t, func(t *testing.T, f *fixture) {
		f.fill(2500) // so the first write comes in the middle of the partition
		before := f.contents()
		var file bytes.Buffer
		_, err := f.Backup(t.Context(), writerFunc(func(p []byte) (int, error) {
			for round := 0; file.Len() == 0 && round < 2; round++ {
				f.write(func(tx *store.Tx) {
					for _, id := range []string{"0001", "2400", "0001+", "2400+"} {
						tx.Put(key(id), fmt.Append(nil, "late ", round))
					}
					tx.Delete(key("0002"))
					tx.Delete(key("2401"))
					tx.Put(store.Key{Collection: store.NewCollection("p", "zz")}, nil)
					tx.Log("me", store.Change{})
				})
				if f.set == nil || f.options.WaitReplicas > 0 { // all but a Cluster
					check(t, errors.Join(f.putIn("y", "late"), f.putIn("z", "late")))
				}
			}
			return file.Write(p)
		}))
		check(t, err)
		if bytes.Contains(file.Bytes(), []byte("plain secret")) || bytes.Contains(file.Bytes(), []byte("things")) {
			t.Error("the backup gives away a value or a name")
		}
		for _, primary := range f.primaries() {
			if primary != nil && primary.Exists(t.Context(), "c#journal").Val()+primary.Exists(t.Context(), "c{p}!").Val() != 0 {
				t.Error("the backup has left its journal")
			}
		}

		wantError(t, "a restore over a store", func() error { check(t, f.Close()); return f.restore(file.Bytes()) }(), store.ErrNotEmpty)
		f.empty()
		check(t, f.restore(file.Bytes()))
		f.Store = f.open()
		f.wantContents(before)
		f.advance(time.Hour)
		if page, err := f.List(t.Context(), store.NewCollection("z", "z"), store.Range{}); page.Total != 1 {
			t.Errorf("after one of two restored records expired, the total is %d, %v", page.Total, err)
		}
	})
}

func TestBadBackupWritesNothing(t *testing.T) {
	f := newEmbedded(t)
	f.put("a", "v")
	small := f.backup()
	f.fill(4500)
	large, other := f.backup(), f.backup()
	f.empty()

	bad := [][]byte{append(bytes.Clone(small), 0), large[:len(large)-1], slices.Concat(large[:len(large)/2], other[len(other)/2:])}
	for at := range small {
		altered := bytes.Clone(small)
		altered[at] ^= 1
		bad = append(bad, small[:at], altered)
	}
	for i, file := range bad {
		if err := f.restore(file); err == nil || store.Exists(f.options.Dir) {
			t.Fatalf("bad backup %d: %v, and a store exists: %v", i, err, store.Exists(f.options.Dir))
		}
	}
	wantError(t, "cut", f.restore(bad[1]), store.ErrBadBackup)

	f.options.MasterKey = newKey
	wantError(t, "another key", f.restore(small), store.ErrWrongKey)
	f.options.PreviousMasterKey = masterKey
	check(t, f.restore(small))
	f.options.PreviousMasterKey = nil
	f.Store = f.open()
	f.want(key("a"), "v")
}

// A failingFile fails in its second half once it has been rewound.
type failingFile struct {
	*bytes.Reader
	rewound bool
}

func (f *failingFile) Seek(offset int64, whence int) (int64, error) {
	f.rewound = true
	return f.Reader.Seek(offset, whence)
}

func (f *failingFile) Read(p []byte) (int, error) {
	if f.rewound && int64(f.Len()) < f.Size()/2 {
		return 0, io.ErrClosedPipe
	}
	return f.Reader.Read(p)
}

func TestInterruptedRestoreCanBeFinished(t *testing.T) {
	onThese(t, backends, func(t *testing.T, f *fixture) {
		f.fill(2500)
		before, file, other := f.contents(), f.backup(), f.backup()
		f.empty()
		_, err := store.Restore(t.Context(), f.options, &failingFile{Reader: bytes.NewReader(file)})
		wantError(t, "Restore", err, io.ErrClosedPipe)
		_ = wantRefusal(t, f.options, "has not finished")
		wantError(t, "another backup", f.restore(other), store.ErrNotEmpty)
		check(t, f.restore(file))
		f.Store = f.open()
		f.wantContents(before)
	})
}

func TestDamagedRecordStaysAnError(t *testing.T) {
	onThese(t, backends, func(t *testing.T, f *fixture) {
		f.fill(3)
		f.setRaw("c{p}things:0000", f.dump()["c{p}things:0002"])
		f.setRaw("c{p}things:0001", []byte{})
		f.reopen()
		var file bytes.Buffer
		if summary, err := f.Backup(t.Context(), &file); summary.Damaged != 2 || summary.Records != 10 || err != nil {
			t.Fatalf("Backup = %+v, %v", summary, err)
		}
		f.empty()
		check(t, f.restore(file.Bytes()))
		f.Store = f.open()
		for _, id := range []string{"0000", "0001"} {
			_, err := f.Get(t.Context(), key(id))
			wantError(t, id, err, store.ErrCorrupt)
		}
		f.want(key("0002"), "plain secret 2")
	})
}

func TestBackupOfATroubledRedis(t *testing.T) {
	f := newRedis(t)
	f.fill(2500)
	_, err := f.Backup(t.Context(), writerFunc(func(p []byte) (int, error) {
		return len(p), f.client.Del(t.Context(), "c#journal").Err()
	}))
	wantError(t, "a lapsed journal", err, store.ErrUnavailable)
	_, err = f.Backup(t.Context(), writerFunc(func([]byte) (int, error) { return 0, io.ErrClosedPipe }))
	wantError(t, "a client that has gone", err, io.ErrClosedPipe)

	check(t, f.client.ConfigSet(t.Context(), "maxmemory", "1").Err())
	if summary, err := store.CheckBackup(t.Context(), f.options, bytes.NewReader(f.backup())); summary.Records != 2509 || err != nil {
		t.Errorf("the backup of a full Redis = %+v, %v", summary, err)
	}
}

// A failover of the registry's shard can drop an entry, while another shard keeps the records.
func TestUnlistedPartitionIsNotMissed(t *testing.T) {
	onThese(t, []backendKind{{"redis", newRedis}, {"cluster", newCluster}}, func(t *testing.T, f *fixture) {
		f.fill(3)
		want, sealedWithOldKey := f.contents(), f.dump()["c{p}things:0000"]
		unlist := func() { check(t, f.client.ZRem(t.Context(), "c#partitions", "c{p}", "c{z}").Err()) }
		unlist()
		file := f.backup()
		f.empty()
		f.options.MasterKey, f.options.PreviousMasterKey = newKey, masterKey
		check(t, f.restore(file))
		f.Store = f.open()
		f.wantContents(want)

		// The store names only the new key, so this rotation need not wait for other replicas.
		f.setRaw("c{p}things:0000", sealedWithOldKey)
		unlist()
		_, err := f.RotateKey(t.Context(), quietly)
		check(t, err)
		f.useKeys(newKey, nil)
		f.wantContents(want)
	})
}

// Of four equal shards, one has both the format record and the registry.
func TestRemainsAreNoEmptyStore(t *testing.T) {
	onThese(t, []backendKind{{"redis", newRedis}, {"cluster", newCluster}}, func(t *testing.T, f *fixture) {
		file := f.backup()
		f.put("a", "added since")
		check(t, f.Close())
		f.setRaw("c#format", nil)
		f.setRaw("c#partitions", nil)
		wantError(t, "Restore", f.restore(file), store.ErrCorrupt)
		wantError(t, "Open", wantRefusal(t, f.options, "lost its format record"), store.ErrCorrupt)
	})
}

func TestHalfARestoreIsAnOutage(t *testing.T) {
	onThese(t, []backendKind{{"redis", newRedis}, {"cluster", newCluster}}, func(t *testing.T, f *fixture) {
		f.fill(4500)
		file := f.backup()
		f.flush()
		_, err := store.Restore(t.Context(), f.options, &failingFile{Reader: bytes.NewReader(file)})
		wantError(t, "Restore", err, io.ErrClosedPipe)
		_, err = f.Backup(t.Context(), io.Discard) // which reads the format record, as the store does each second
		wantError(t, "Backup", err, store.ErrUnavailable)

		var b store.Batch
		b.Add(things, []byte("0000"))
		b.Add(things, []byte("4499"))
		wantError(t, "Read", f.Read(t.Context(), &b), store.ErrUnavailable)
		_, err = f.List(t.Context(), things, store.Range{})
		wantError(t, "List", err, store.ErrUnavailable)

		check(t, f.restore(file))
		eventually(t, "the store is served again", func() bool { return f.Ping(t.Context()) == nil })
		f.want(key("4499"), "plain secret 4499")
	})
}
