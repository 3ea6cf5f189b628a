package redisstore

import (
	"context"
	_ "embed" // the scripts
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/credence/credence/store/internal/backend"
	"github.com/credence/credence/store/internal/keys"
)

var (
	//go:embed common.lua
	commonSource string
	//go:embed commit.lua
	commitSource string

	commitScript = redis.NewScript(commonSource + commitSource)
)

// Commit implements backend.Backend. It sends the script again only after Redis has answered that
// it wrote nothing: the script was unknown, or the partition is new.
func (db *DB) Commit(ctx context.Context, commit *backend.Commit) error {
	ctx, cancel := context.WithTimeout(ctx, db.timeout)
	defer cancel()
	names, arguments := commitArguments(commit)
	result, err := commitScript.Run(ctx, db.client, names, arguments...).Text()
	if err == nil && result == "unregistered" {
		// The registry lies in another slot. Writing it first means that no crash can hide a partition.
		if err := db.client.ZAdd(ctx, keys.Registry, redis.Z{Member: commit.Tag}).Err(); err != nil {
			return db.outage(err)
		}
		arguments[0] = true
		result, err = commitScript.Run(ctx, db.client, names, arguments...).Text()
	}
	switch {
	case err != nil:
		return db.outage(err)
	case result == "done":
		return nil
	case result == "conflict":
		return backend.ErrConflict
	}
	return db.outage(fmt.Errorf("unexpected reply %q to a commit", result))
}

// commitArguments lays a commit out as commit.lua describes.
func commitArguments(commit *backend.Commit) (names []string, arguments []any) {
	names = append(make([]string, 0, 8+len(commit.Checks)+len(commit.Writes)), commit.Tag)
	arguments = append(make([]any, 0, 8+len(commit.Checks)+2*len(commit.Writes)), false, len(commit.Checks))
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
