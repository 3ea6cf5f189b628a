package redisstore

import (
	"context"
	_ "embed" // the script
	"errors"
	"strconv"

	"github.com/redis/go-redis/v9"

	"github.com/credence/credence/store/internal/backend"
	"github.com/credence/credence/store/internal/keys"
)

var (
	//go:embed list.lua
	listSource string

	listScript = redis.NewScript(listSource)

	errExpired = errors.New("the collection has expired records")
)

// List implements backend.Backend.
func (db *DB) List(ctx context.Context, prefix string, r backend.Range, now int64) (backend.Page, error) {
	for {
		page, err := db.page(ctx, prefix, r, now)
		if !errors.Is(err, errExpired) {
			return page, db.outage(err)
		}
		if err := db.sweepCollection(ctx, prefix, now); err != nil {
			return backend.Page{}, db.outage(err)
		}
	}
}

// page takes two round trips, since a script may touch only keys that are known beforehand.
func (db *DB) page(ctx context.Context, prefix string, r backend.Range, now int64) (page backend.Page, err error) {
	ctx, cancel := context.WithTimeout(ctx, db.timeout)
	defer cancel()
	sets := []string{keys.Order(prefix), keys.Expiry(prefix)}
	reply, err := listScript.Run(ctx, db.client, sets, now, r.After, r.Offset, r.Limit, r.Reverse).StringSlice()
	switch {
	case errors.Is(err, redis.Nil):
		return page, errExpired
	case err != nil:
		return page, err
	case len(reply) == 0:
		return page, errors.New("empty reply to a listing")
	}
	ids := reply[:len(reply)-1]
	if page.Total, err = strconv.Atoi(reply[len(ids)]); err != nil {
		return page, err
	}

	var reads backend.Reads
	tag := keys.TagOf(prefix)
	for _, id := range ids {
		reads.Add(tag, prefix, []byte(id))
	}
	var f fetcher
	f.add(&reads)
	if err := f.fetch(ctx, db.client); err != nil {
		return page, err
	}
	page.Items = make([]backend.Item, len(ids))
	for i, id := range ids {
		value, found := reads.Value(i)
		if found && value == nil {
			value = []byte{}
		}
		page.Items[i] = backend.Item{ID: id, Value: value}
	}
	return page, nil
}

// Partitions implements backend.Backend.
func (db *DB) Partitions(ctx context.Context, after string, limit int) ([]string, error) {
	var tags []string
	for len(tags) < limit {
		entries, err := db.directories(ctx, after, limit-len(tags), "+inf")
		if err != nil || len(entries) == 0 {
			return tags, db.outage(err)
		}
		for _, entry := range entries {
			if after = entry.tag; len(entry.prefixes) > 0 {
				tags = append(tags, entry.tag)
			}
		}
	}
	return tags, nil
}

type directory struct {
	tag      string
	prefixes []string
}

// directories returns the next registered partitions, each with those of its collections whose
// earliest expiry is at most the score latest.
func (db *DB) directories(ctx context.Context, after string, limit int, latest string) ([]directory, error) {
	ctx, cancel := context.WithTimeout(ctx, db.timeout)
	defer cancel()
	tags, err := db.client.ZRangeArgs(ctx, redis.ZRangeArgs{
		Key: keys.Registry, ByLex: true, Start: "(" + after, Stop: "+", Count: int64(limit),
	}).Result()
	if err != nil {
		return nil, err
	}
	pipeline := db.client.Pipeline()
	replies := make([]*redis.StringSliceCmd, len(tags))
	for i, tag := range tags {
		replies[i] = pipeline.ZRangeArgs(ctx, redis.ZRangeArgs{Key: tag, ByScore: true, Start: "-inf", Stop: latest})
	}
	if _, err := pipeline.Exec(ctx); err != nil {
		return nil, err
	}
	entries := make([]directory, len(tags))
	for i, tag := range tags {
		entries[i] = directory{tag: tag, prefixes: replies[i].Val()}
	}
	return entries, nil
}

// Collections implements backend.Backend.
func (db *DB) Collections(ctx context.Context, tag string) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, db.timeout)
	defer cancel()
	prefixes, err := db.client.ZRange(ctx, tag, 0, -1).Result()
	return prefixes, db.outage(err)
}
