// Package redisstore keeps the store in Redis:
//
//	c{P}C:ID      string      a sealed value
//	c{P}C#        sorted set  the collection's ids, all with score 0, for order and total
//	c{P}C@        sorted set  the ids that expire, scored by expiry
//	c{P}          sorted set  the partition's collections, scored by earliest expiry
//	c#partitions  sorted set  every partition that was ever written
//	c#format      string      the format record
//
// Each script and each MGET stays within one hash tag, and scripts declare all their keys.
package redisstore

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/credence/credence/internal/socket"
	"github.com/credence/credence/store/internal/backend"
	"github.com/credence/credence/store/internal/keys"
)

// DB is the Redis back end.
type DB struct {
	client      redis.UniversalClient
	reader      redis.UniversalClient // the lane's own
	address     string
	password    string
	timeout     time.Duration
	initialized atomic.Bool
	lane        lane
}

// Open prepares a client, without connecting. The timeout bounds each operation.
func Open(rawURL string, timeout time.Duration, log *slog.Logger) (*DB, error) {
	options, err := parseURL(rawURL)
	if err != nil {
		return nil, err
	}
	db := &DB{address: options.Addr, password: options.Password, timeout: timeout}
	// A commit that may have arrived must never be sent again, whatever the URL asks for.
	options.MaxRetries = -1
	options.DialerRetries = 1
	options.ContextTimeoutEnabled = true
	options.DialTimeout, options.PoolTimeout = timeout, timeout
	options.ReadTimeout, options.WriteTimeout = timeout, timeout
	options.Protocol = 2 // RESP3 would add a look for push messages to every command
	options.PipelinePoolSize = -1
	options.DisableIdentity = true
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	options.OnConnect = db.checkConnection
	forwardLibraryLog(log)
	db.client = redis.NewClient(options)
	// go-redis cannot probe such a socket before each use, which saves a system call. The lane
	// finds a dead one by reading, and a read may be repeated.
	reading, dial := *options, redis.NewDialer(options)
	reading.Dialer = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		return socket.Direct(conn), err
	}
	db.reader = redis.NewClient(&reading)
	return db, nil
}

// parseURL never quotes the URL or a parser's error: in a malformed URL any part may be the password.
func parseURL(rawURL string) (*redis.Options, error) {
	switch scheme, _, _ := strings.Cut(strings.ToLower(rawURL), "://"); scheme {
	case "redis", "rediss":
	case "redis+sentinel", "redis+cluster":
		return nil, fmt.Errorf("the store URL's scheme %s:// is not supported yet", scheme)
	default:
		return nil, errors.New("the store URL must start with redis:// or rediss://")
	}
	parsed, err := url.Parse(rawURL)
	if err != nil || parsed.Hostname() == "" || strings.Contains(parsed.Path+parsed.RawQuery+parsed.Fragment, "@") {
		return nil, errors.New("the store URL must have the form redis://[user:password@]host[:port][/database], with the password percent-encoded")
	}
	options, err := redis.ParseURL(rawURL)
	if err != nil {
		return nil, errors.New("the store URL has an invalid database number or query option")
	}
	return options, nil
}

// checkConnection refuses a Redis that came back empty, which would answer "absent" to everything.
func (db *DB) checkConnection(ctx context.Context, conn *redis.Conn) error {
	if !db.initialized.Load() {
		return nil
	}
	found, err := conn.Exists(ctx, keys.Format).Result()
	if err == nil && found == 0 {
		return backend.ErrFormatLost
	}
	return err
}

// describe names the server. Redis quotes the arguments of a command that it does not know, AUTH's included.
func (db *DB) describe(err error) error {
	if db.password != "" && strings.Contains(err.Error(), db.password) {
		err = errors.New(strings.ReplaceAll(err.Error(), db.password, "[hidden]"))
	}
	return fmt.Errorf("Redis at %s: %w", db.address, err) //nolint:staticcheck // a proper noun
}

// outage marks any error of the client as an outage, and passes nil through.
func (db *DB) outage(err error) error {
	if err == nil {
		return nil
	}
	return backend.Unavailable(db.describe(err))
}

// Initialize implements backend.Backend.
func (db *DB) Initialize(ctx context.Context, format []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, db.timeout)
	defer cancel()
	// Data is written only after the format record, so looking in this order is safe beside other replicas.
	used, err := db.client.Exists(ctx, keys.Registry).Result()
	if redis.IsAuthError(err) || redis.IsPermissionError(err) {
		return nil, db.describe(err) // waiting would not help
	}
	if err == nil && used == 0 {
		err = db.client.SetNX(ctx, keys.Format, format, 0).Err()
	}
	if err != nil {
		return nil, db.outage(err)
	}
	stored, err := db.client.Get(ctx, keys.Format).Bytes()
	if errors.Is(err, redis.Nil) {
		return nil, fmt.Errorf("%w: %w", backend.ErrCorrupt, db.describe(backend.ErrFormatLost))
	}
	db.initialized.Store(err == nil)
	return stored, db.outage(err)
}

// Format implements backend.Backend.
func (db *DB) Format(ctx context.Context) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, db.timeout)
	defer cancel()
	format, err := db.client.Get(ctx, keys.Format).Bytes()
	if errors.Is(err, redis.Nil) {
		err = backend.ErrFormatLost
	}
	return format, db.outage(err)
}

// Close implements backend.Backend.
func (db *DB) Close() error { return errors.Join(db.client.Close(), db.reader.Close()) }
