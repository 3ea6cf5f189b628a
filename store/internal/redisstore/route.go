package redisstore

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/credence/credence/internal/socket"
	"github.com/credence/credence/store/internal/backend"
)

// The pause before a redirected command is tried again doubles between these bounds.
const (
	firstPause = 5 * time.Millisecond
	maxPause   = 200 * time.Millisecond
)

var (
	errUnserved   = errors.New("no node of the Redis Cluster serves the key's slot")
	errNotPrimary = errors.New("the server is no longer the primary")
)

// A node is one primary.
type node struct {
	address string
	client  *redis.Client
	reader  *redis.Client // the lane's own
	lane    lane
}

func (t *target) newNode(address string) *node {
	writing, reading := t.optionsFor(address), t.optionsFor(address)
	if t.mode == sentinel {
		// Sentinel ends the connections of a server that it demotes, which would go on answering reads.
		writing.OnConnect, reading.OnConnect = checkRole, checkRole
	}
	// go-redis cannot probe such a socket before each use, which saves a system call. The lane
	// finds a dead one by reading, and a read may be repeated.
	dial := redis.NewDialer(t.optionsFor(address))
	reading.Dialer = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		return socket.Direct(conn), err
	}
	return &node{address: address, client: redis.NewClient(writing), reader: redis.NewClient(reading)}
}

func checkRole(ctx context.Context, conn *redis.Conn) error {
	role, err := conn.Do(ctx, "role").Slice()
	if err == nil && (len(role) == 0 || role[0] != "master") {
		return errNotPrimary
	}
	return err
}

func (n *node) close() error { return errors.Join(n.client.Close(), n.reader.Close()) }

// A layout says which primary serves which slots. It is replaced, never changed.
type layout struct {
	nodes []*node
	// shards are sorted. Outside a Cluster there is one, with all the slots.
	shards []shard
}

type shard struct {
	first, last int
	address     string
	node        *node
}

// route returns the primary that serves a key, or nil.
func (db *DB) route(key string) *node {
	l := db.layout.Load()
	if db.mode != cluster {
		return l.nodes[0]
	}
	slot := slotOf(key)
	at, _ := slices.BinarySearchFunc(l.shards, slot, func(s shard, slot int) int { return s.last - slot })
	if at == len(l.shards) || l.shards[at].first > slot {
		return nil
	}
	return l.shards[at].node
}

// on runs commands on the primary that serves key, and runs them again while they are redirected.
// Its error is an outage.
func (db *DB) on(ctx context.Context, key string, commands func(*redis.Client) error) error {
	return db.redirecting(ctx, func() error {
		n := db.route(key)
		if n == nil {
			return db.outage(nil, errUnserved)
		}
		return db.outage(n, commands(n.client))
	})
}

// onEach queues a command for each key, and sends each primary its share in one round trip.
// The commands must be safe to repeat.
func (db *DB) onEach(ctx context.Context, names []string, queue func(p redis.Pipeliner, i int), send func(context.Context, redis.Pipeliner) error) error {
	return db.redirecting(ctx, func() error {
		pipelines := map[*node]redis.Pipeliner{}
		for i, name := range names {
			n := db.route(name)
			if n == nil {
				return db.outage(nil, errUnserved)
			}
			if pipelines[n] == nil {
				pipelines[n] = n.client.Pipeline()
			}
			queue(pipelines[n], i)
		}
		for n, pipeline := range pipelines {
			if err := send(ctx, pipeline); err != nil {
				return db.outage(n, err)
			}
		}
		return nil
	})
}

func send(ctx context.Context, pipeline redis.Pipeliner) error {
	_, err := pipeline.Exec(ctx)
	return err
}

func (db *DB) redirecting(ctx context.Context, attempt func() error) error {
	for pause := firstPause; ; pause = min(2*pause, maxPause) {
		err := attempt()
		if db.mode != cluster || !isRedirect(err) {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(pause):
		}
	}
}

// isRedirect reports whether Redis did not run a command because its slot has moved, or is moving.
// ASK is waited out and not followed: the new node refuses commands with several keys until the move ends.
func isRedirect(err error) bool {
	return err != nil && (redis.HasErrorPrefix(err, "MOVED ") || redis.HasErrorPrefix(err, "ASK ") || redis.HasErrorPrefix(err, "TRYAGAIN "))
}

// outage marks any error of a node as an outage, and passes nil through.
func (db *DB) outage(n *node, err error) error {
	if err == nil {
		return nil
	}
	select {
	case db.suspicion <- struct{}{}:
	default:
	}
	if n != nil {
		err = db.describe(n.address, err)
	}
	return backend.Unavailable(err)
}

// describe names the server. Redis quotes the arguments of a command that it does not know, AUTH's included.
func (db *DB) describe(address string, err error) error {
	for _, password := range []string{db.client.Password, db.options.SentinelPassword} {
		if password != "" && strings.Contains(err.Error(), password) {
			err = hiddenError{strings.ReplaceAll(err.Error(), password, "[hidden]"), err}
		}
	}
	return fmt.Errorf("Redis at %s: %w", address, err) //nolint:staticcheck // a proper noun
}

type hiddenError struct {
	text  string
	cause error
}

func (e hiddenError) Error() string { return e.text }
func (e hiddenError) Unwrap() error { return e.cause }
