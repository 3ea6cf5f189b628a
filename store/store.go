// Package store keeps sealed records in an embedded file or in Redis, behind one contract.
//
// A record has an id within a collection, and a collection belongs to a partition. Reads may span
// partitions; a transaction stays within one. An expired record is absent. An outage or a damaged
// value is always an error, and never absence.
package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/credence/credence/store/internal/backend"
	"github.com/credence/credence/store/internal/embedded"
	"github.com/credence/credence/store/internal/keys"
	"github.com/credence/credence/store/internal/redisstore"
	"github.com/credence/credence/store/internal/seal"
)

// These errors come wrapped with their causes.
var (
	// ErrUnavailable reports an outage, a closed store or an ended context. From Update it leaves
	// open whether the commit was applied.
	ErrUnavailable = backend.ErrUnavailable
	// ErrConflict reports that Update gave up retrying. Nothing was written.
	ErrConflict = backend.ErrConflict
	// ErrCorrupt reports stored data that is not as it was written.
	ErrCorrupt = backend.ErrCorrupt
	// ErrWrongKey reports that the store was created with another master key.
	ErrWrongKey = errors.New("wrong master key")
	// ErrTooLarge reports an exceeded limit. Nothing was written.
	ErrTooLarge = errors.New("too large for the store")
	// ErrBadCursor reports a cursor that is not the ID of a history entry.
	ErrBadCursor = errors.New("malformed history cursor")
)

const (
	defaultTimeout   = 2 * time.Second
	defaultRetention = 90 * 24 * time.Hour
	sweepInterval    = time.Minute

	// The format record is this line followed by a sealed empty value, which proves the master key.
	formatName = "credence store "
	formatLine = formatName + "1\n"
)

// Options says which store to open, and how.
type Options struct {
	// URL is a redis:// or rediss:// URL, or empty for the embedded store.
	URL string
	// Dir holds the embedded store, and is created if need be.
	Dir string
	// MasterKey has 32 bytes.
	MasterKey []byte
	// Timeout bounds one Redis operation. The default is 2 seconds.
	Timeout time.Duration
	// HistoryRetention is the life of each new history entry. The default is 90 days.
	HistoryRetention time.Duration
	// Now is the clock for expiry and history, and is called concurrently. The default is time.Now.
	Now func() time.Time
	// Log defaults to slog.Default.
	Log *slog.Logger
}

// A Store is safe for concurrent use.
type Store struct {
	backend   backend.Backend
	sealer    *seal.Sealer
	retention time.Duration
	now       func() time.Time
	log       *slog.Logger
	// lastStamp is the stamp of the newest history entry made here.
	lastStamp atomic.Uint64
	close     func() error
}

// Exists reports whether dir holds an embedded store. It says yes if dir cannot be examined.
func Exists(dir string) bool { return embedded.Exists(dir) }

// Open opens a store, or creates it if there is none, and checks its format and master key.
// The context bounds the opening only.
func Open(ctx context.Context, options Options) (*Store, error) {
	if options.Timeout < 0 || options.HistoryRetention < 0 {
		return nil, errors.New("the store's timeout and history retention must not be negative")
	}
	sealer, err := seal.New(options.MasterKey)
	if err != nil {
		return nil, err
	}
	s := &Store{
		sealer:    sealer,
		retention: cmp.Or(options.HistoryRetention, defaultRetention),
		now:       options.Now,
		log:       cmp.Or(options.Log, slog.Default()),
	}
	if s.now == nil {
		s.now = time.Now
	}
	if options.URL == "" {
		s.backend, err = embedded.Open(options.Dir)
	} else {
		s.backend, err = redisstore.Open(options.URL, cmp.Or(options.Timeout, defaultTimeout), s.log)
	}
	if err != nil {
		return nil, err
	}
	format, err := s.backend.Initialize(ctx, append([]byte(formatLine), sealer.Seal(keys.Format, nil, 0)...))
	if err == nil {
		err = s.checkFormat(format)
	}
	if err != nil {
		return nil, errors.Join(err, s.backend.Close())
	}

	sweeping, stop := context.WithCancel(context.WithoutCancel(ctx))
	var sweeper sync.WaitGroup
	sweeper.Go(func() { s.sweep(sweeping) })
	s.close = sync.OnceValue(func() error {
		stop()
		err := s.backend.Close() // first, to cut short a sweep that waits for Redis
		sweeper.Wait()
		return err
	})
	return s, nil
}

func (s *Store) checkFormat(record []byte) error {
	proof, current := bytes.CutPrefix(record, []byte(formatLine))
	if !current {
		if rest, ours := bytes.CutPrefix(record, []byte(formatName)); ours {
			version, _, _ := bytes.Cut(rest, []byte("\n"))
			return fmt.Errorf("the store has format version %.8q, and this release reads only version 1", version)
		}
		return fmt.Errorf("%w: the format record is unreadable", ErrCorrupt)
	}
	if _, _, err := s.sealer.Open([]byte(keys.Format), proof, new([]byte)); err != nil {
		return fmt.Errorf("%w: it is not the key with which this store was created", ErrWrongKey)
	}
	return nil
}

// sweep removes expired records now and then at intervals, until ctx ends.
func (s *Store) sweep(ctx context.Context) {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		if err := s.backend.Sweep(ctx, s.now().UnixMilli()); err != nil && ctx.Err() == nil {
			s.log.WarnContext(ctx, "removing expired records failed", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// Close stops the sweeper and releases the store. It may be called more than once.
func (s *Store) Close() error { return s.close() }

// Ping checks that the store answers and still has a format record for this master key.
func (s *Store) Ping(ctx context.Context) error {
	format, err := s.backend.Format(ctx)
	if err != nil {
		return err
	}
	return s.checkFormat(format)
}
