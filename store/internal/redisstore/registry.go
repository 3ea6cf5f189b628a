package redisstore

import (
	"context"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/credence/credence/store/internal/keys"
)

// scanStep is how many keys Redis looks at in one step of a scan.
const scanStep = 1000

// Reindex implements backend.Backend. In a Cluster the registry lies on another shard than most
// partitions, so a failover can drop a partition's entry and leave its records.
func (db *DB) Reindex(ctx context.Context) error {
	return db.scanPartitions(ctx, func(tags []string) error {
		command := []any{"zmscore", keys.Registry}
		for _, tag := range tags {
			command = append(command, tag)
		}
		var scores []any
		err := db.run(ctx, keys.Registry, func(ctx context.Context, client *redis.Client) (err error) {
			scores, err = client.Do(ctx, command...).Slice()
			return err
		})
		for i := 0; err == nil && i < min(len(scores), len(tags)); i++ {
			if scores[i] == nil {
				err = db.registerAgain(ctx, tags[i])
			}
		}
		return err
	})
}

func (db *DB) registerAgain(ctx context.Context, tag string) error {
	db.options.Log.WarnContext(ctx, "Redis has lost a partition's entry in "+keys.Registry, "partition", tag)
	ctx, cancel := context.WithTimeout(ctx, db.timeout)
	defer cancel()
	return db.register(ctx, tag)
}

// isUsed reports whether anything is left of a store. In a Cluster, one shard can take both the
// format record and the registry with it.
func (db *DB) isUsed(ctx context.Context) (used bool, err error) {
	err = db.run(ctx, keys.Registry, func(ctx context.Context, client *redis.Client) error {
		count, err := client.Exists(ctx, keys.Registry).Result()
		used = count > 0
		return err
	})
	if err == nil && !used {
		err = db.scanPartitions(ctx, func([]string) error { used = true; return nil })
	}
	return used, err
}

// scanPartitions calls visit with the tags of the partitions that the primaries hold, whatever the
// registry says. A tag can come twice.
func (db *DB) scanPartitions(ctx context.Context, visit func(tags []string) error) error {
	for _, n := range db.layout.Load().nodes {
		for cursor, more := uint64(0), true; more; more = cursor != 0 {
			step, cancel := context.WithTimeout(ctx, db.timeout)
			tags, next, err := n.client.ScanType(step, cursor, "c{*}", scanStep, "zset").Result()
			if cancel(); err != nil {
				return db.outage(n, err)
			}
			cursor, tags = next, slices.DeleteFunc(tags, func(name string) bool { return keys.TagOf(name) != name })
			if len(tags) == 0 {
				continue
			}
			if err := visit(tags); err != nil {
				return err
			}
		}
	}
	return nil
}
