package redisstore

import (
	"context"
	_ "embed" // the scripts
	"errors"
	"fmt"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/credence/credence/store/internal/backend"
	"github.com/credence/credence/store/internal/keys"
	"github.com/credence/credence/store/internal/seal"
)

var (
	//go:embed common.lua
	commonSource string
	//go:embed commit.lua
	commitSource string

	commitScript = redis.NewScript(commonSource + commitSource)
)

// Commit implements backend.Backend. It sends the script again only after Redis has answered that
// it wrote nothing: the script was unknown, the slot has moved, or the partition is new.
func (db *DB) Commit(ctx context.Context, commit *backend.Commit) error {
	ctx, cancel := context.WithTimeout(ctx, db.timeout)
	defer cancel()
	result, err := db.apply(ctx, commit, false)
	if err == nil && result == "unregistered" {
		if err := db.register(ctx, commit.Tag); err != nil {
			return err
		}
		result, err = db.apply(ctx, commit, true)
	}
	switch {
	case result == "conflict":
		return backend.ErrConflict
	case err == nil && result == "done":
		return nil
	case err == nil:
		return db.outage(nil, fmt.Errorf("unexpected reply %q to a commit", result))
	case !isReply(err) && !errors.Is(err, errNotReplicated) && db.wasApplied(ctx, commit):
		return nil
	}
	return err
}

// apply returns the script's result, if that arrived, even if the wait for replicas then failed.
func (db *DB) apply(ctx context.Context, commit *backend.Commit, registered bool) (result string, err error) {
	names, arguments := commitArguments(commit, db.journalOf(commit.Tag), registered)
	err = db.on(ctx, commit.Tag, func(client *redis.Client) (err error) {
		for _, queue := range []func(context.Context, redis.Scripter, []string, ...any) *redis.Cmd{commitScript.EvalSha, commitScript.Eval} {
			pipeline := client.Pipeline()
			reply := queue(ctx, pipeline, names, arguments...)
			if len(commit.Writes) == 0 {
				db.queueBarrier(ctx, pipeline, commit.Tag)
			}
			err = db.sendAndWait(ctx, pipeline)
			if result, _ = reply.Text(); !redis.HasErrorPrefix(reply.Err(), "NOSCRIPT") {
				break
			}
		}
		return err
	})
	return result, err
}

// register lists a partition before its first write. The registry lies in another slot, and this
// order means that no crash can hide a partition. After a flush every partition comes by here.
func (db *DB) register(ctx context.Context, tag string) error {
	if db.mode == cluster {
		if err := db.on(ctx, tag, func(client *redis.Client) error { return db.checkIntact(ctx, client, tag) }); err != nil {
			return err
		}
	}
	return db.on(ctx, keys.Registry, func(client *redis.Client) error {
		if err := db.checkIntact(ctx, client, keys.Registry); err != nil {
			return err
		}
		pipeline := client.Pipeline()
		pipeline.ZAdd(ctx, keys.Registry, redis.Z{Member: tag})
		db.queueBarrier(ctx, pipeline, keys.Registry)
		return db.sendAndWait(ctx, pipeline)
	})
}

// wasApplied looks for a commit whose reply was lost. No two values have the same head, so finding
// one of its values is proof. Not finding it proves nothing: it may be replaced, or on its way.
func (db *DB) wasApplied(ctx context.Context, commit *backend.Commit) bool {
	// Nothing replaces a history entry, and "%h" sorts before the names of most collections.
	at := slices.IndexFunc(commit.Writes, func(w backend.Write) bool { return w.Value != nil })
	if at < 0 {
		return false
	}
	var head *redis.StringCmd
	err := db.on(ctx, commit.Tag, func(client *redis.Client) error {
		pipeline := client.Pipeline()
		head = pipeline.GetRange(ctx, commit.Writes[at].Key, 0, seal.HeadSize-1)
		db.queueBarrier(ctx, pipeline, commit.Tag)
		return db.sendAndWait(ctx, pipeline)
	})
	return err == nil && head.Val() == string(seal.Head(commit.Writes[at].Value))
}

// commitArguments lays a commit out as commit.lua describes.
func commitArguments(commit *backend.Commit, journal string, registered bool) (names []string, arguments []any) {
	names = append(make([]string, 0, 8+len(commit.Checks)+len(commit.Writes)), commit.Tag, journal)
	arguments = append(make([]any, 0, 8+len(commit.Checks)+2*len(commit.Writes)), registered, len(commit.Checks))
	for _, check := range commit.Checks {
		names, arguments = append(names, check.Key), append(arguments, check.Head)
	}
	for writes := commit.Writes; len(writes) > 0; {
		prefix, count := writes[0].Prefix, 1
		for count < len(writes) && writes[count].Prefix == prefix {
			count++
		}
		names, arguments = append(names, keys.Order(prefix), keys.Expiry(prefix)), append(arguments, prefix, count)
		for _, write := range writes[:count] {
			names, arguments = append(names, write.Key), append(arguments, write.Value, write.Expiry)
		}
		writes = writes[count:]
	}
	return names, arguments
}
