package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	bolt "go.etcd.io/bbolt"
	"go.uber.org/goleak"

	"github.com/credence/credence/store"
	"github.com/credence/credence/test/testenv"
	"github.com/credence/credence/test/testenv/redisset"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(withSets{m},
		// After failed dials go-redis probes once a second, and sees only then that it was closed.
		goleak.IgnoreAnyFunction("github.com/redis/go-redis/v9/internal/pool.(*ConnPool).tryDial"),
		// testcontainers-go keeps its connections to Docker.
		goleak.IgnoreAnyFunction("net/http.(*persistConn).readLoop"), goleak.IgnoreAnyFunction("net/http.(*persistConn).writeLoop"))
}

var (
	masterKey = bytes.Repeat([]byte{7}, 32)
	epoch     = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	things    = store.NewCollection("p", "things")
)

func key(id string) store.Key { return store.Key{Collection: things, ID: id} }

// A fixture is an open store on a fresh back end, with a clock that moves only when told to.
type fixture struct {
	*store.Store
	t       testing.TB
	options store.Options
	elapsed atomic.Int64
	// client is nil for the embedded store, and else there is a server or a set.
	client redis.UniversalClient
	server *testenv.Redis
	set    *redisset.Set
}

func prepare(t testing.TB) *fixture {
	f := &fixture{t: t}
	f.options = store.Options{MasterKey: masterKey, Now: f.now, Timeout: time.Minute, Log: slog.New(slog.DiscardHandler)}
	return f
}

func newEmbedded(t testing.TB) *fixture {
	f := prepare(t)
	f.options.Dir = filepath.Join(t.TempDir(), "data", "store")
	f.Store = f.open()
	return f
}

func prepareRedis(t testing.TB, args ...string) *fixture {
	f := prepare(t)
	f.server = testenv.StartRedis(t, args...)
	f.options.URL = f.server.URL()
	f.client = redis.NewClient(&redis.Options{Addr: f.server.Addr(), ReadTimeout: time.Minute})
	t.Cleanup(func() { _ = f.client.Close() })
	return f
}

func newRedis(t testing.TB) *fixture {
	f := prepareRedis(t)
	f.Store = f.open()
	return f
}

type backendKind struct {
	name  string
	start func(testing.TB) *fixture
}

// backends need no containers.
var backends = []backendKind{{"embedded", newEmbedded}, {"redis", newRedis}}

// onAll runs a test of the conformance suite on each back end, and on each way to run Redis.
func onAll(t *testing.T, test func(t *testing.T, f *fixture)) {
	onThese(t, slices.Concat(backends, []backendKind{{"sentinel", newSentinel}, {"cluster", newCluster}}), test)
}

func onThese(t *testing.T, kinds []backendKind, test func(t *testing.T, f *fixture)) {
	for _, kind := range kinds {
		t.Run(kind.name, func(t *testing.T) { test(t, kind.start(t)) })
	}
}

func (f *fixture) now() time.Time          { return epoch.Add(time.Duration(f.elapsed.Load())) }
func (f *fixture) advance(d time.Duration) { f.elapsed.Add(int64(d)) }

func (f *fixture) open() *store.Store {
	f.t.Helper()
	options, sweeping := f.options, make(chan struct{})
	started := sync.OnceFunc(func() { close(sweeping) })
	options.Now = func() time.Time {
		defer started()
		return f.now()
	}
	s, err := store.Open(f.t.Context(), options)
	check(f.t, err)
	<-sweeping // the first sweep has read the clock, so moving it starts no race
	f.t.Cleanup(func() { check(f.t, s.Close()) })
	return s
}

func (f *fixture) reopen() {
	f.t.Helper()
	check(f.t, f.Close())
	f.Store = f.open()
}

// replicas returns as many stores on the same data as the back end allows, up to two.
func (f *fixture) replicas() []*store.Store {
	if f.client == nil {
		return []*store.Store{f.Store}
	}
	return []*store.Store{f.Store, f.open()}
}

func (f *fixture) try(partition string, write func(tx *store.Tx)) error {
	return f.Update(f.t.Context(), partition, func(tx *store.Tx) error {
		write(tx)
		return nil
	})
}

func (f *fixture) write(write func(tx *store.Tx)) {
	f.t.Helper()
	check(f.t, f.try("p", write))
}

func (f *fixture) put(id, value string) {
	f.t.Helper()
	f.write(func(tx *store.Tx) { tx.Put(key(id), []byte(value)) })
}

const absent = "(absent)"

func show(value []byte) string {
	if value == nil {
		return absent
	}
	return string(value)
}

func (f *fixture) want(k store.Key, want string) {
	f.t.Helper()
	value, err := f.Get(f.t.Context(), k)
	if err != nil || show(value) != want {
		f.t.Fatalf("Get(%.50q) = %.50q, %v; want %.50q", k.ID, show(value), err, want)
	}
}

func (f *fixture) wantList(r store.Range, total int, want ...string) {
	f.t.Helper()
	page, err := f.List(f.t.Context(), things, r)
	check(f.t, err)
	var ids []string
	for _, record := range page.Records {
		ids = append(ids, record.ID)
	}
	if fmt.Sprintf("%q", ids) != fmt.Sprintf("%q", want) || page.Total != total {
		f.t.Fatalf("List(%+v) = %q of %d; want %q of %d", r, ids, page.Total, want, total)
	}
}

func (f *fixture) partitions() []string {
	f.t.Helper()
	var names []string
	for name, err := range f.Partitions(f.t.Context()) {
		check(f.t, err)
		names = append(names, name)
	}
	return names
}

// withFile closes the embedded store, and lets change at its file. The caller opens it again.
func (f *fixture) withFile(change func(tx *bolt.Tx) error) {
	f.t.Helper()
	check(f.t, f.Close())
	file, err := bolt.Open(filepath.Join(f.options.Dir, "credence.db"), 0o600, nil)
	check(f.t, err)
	check(f.t, errors.Join(file.Update(change), file.Close()))
}

// dump returns everything in the back end. Entries of indexes are named "index/member".
func (f *fixture) dump() map[string][]byte {
	f.t.Helper()
	all := map[string][]byte{}
	if f.client == nil {
		f.withFile(func(tx *bolt.Tx) error {
			return tx.ForEach(func(name []byte, bucket *bolt.Bucket) error {
				prefix := string(name) + "/"
				if prefix == "records/" || prefix == "meta/" {
					prefix = ""
				}
				return bucket.ForEach(func(key, value []byte) error {
					all[prefix+string(key)] = bytes.Clone(value)
					return nil
				})
			})
		})
		f.reopen()
		return all
	}
	ctx := f.t.Context()
	var names []string
	for _, primary := range f.primaries() {
		some, err := primary.Keys(ctx, "*").Result()
		check(f.t, err)
		names = append(names, some...)
	}
	for _, name := range names {
		if strings.HasPrefix(name, "c#slot{") || strings.HasPrefix(name, "c#barrier{") {
			continue
		}
		if value, err := f.client.Get(ctx, name).Bytes(); err == nil {
			all[name] = value
			continue
		}
		members, err := f.client.ZRange(ctx, name, 0, -1).Result()
		check(f.t, err)
		for _, member := range members {
			all[name+"/"+member] = nil
		}
	}
	return all
}

// setRaw replaces a stored value behind the store's back, or deletes it if value is nil.
func (f *fixture) setRaw(name string, value []byte) {
	f.t.Helper()
	switch {
	case f.client == nil:
		f.withFile(func(tx *bolt.Tx) error {
			bucket := tx.Bucket([]byte("records"))
			if name == "c#format" {
				bucket = tx.Bucket([]byte("meta"))
			}
			if value == nil {
				return bucket.Delete([]byte(name))
			}
			return bucket.Put([]byte(name), value)
		})
	case value == nil:
		check(f.t, f.client.Del(f.t.Context(), name).Err())
	default:
		check(f.t, f.client.Set(f.t.Context(), name, value, 0).Err())
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: error %v; want %v", what, err, want)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	ticker := time.NewTicker(2 * time.Millisecond)
	defer ticker.Stop()
	for deadline := time.Now().Add(30 * time.Second); !holds(); <-ticker.C {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
