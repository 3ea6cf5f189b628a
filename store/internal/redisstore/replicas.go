package redisstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/credence/credence/store/internal/keys"
)

const barrierLife = time.Second

var errNotReplicated = errors.New("too few of its replicas confirmed in time")

// sendAndWait sends a pipeline that writes, and waits until enough replicas have the writes.
func (db *DB) sendAndWait(ctx context.Context, pipeline redis.Pipeliner) error {
	wanted := int64(db.options.WaitReplicas)
	if wanted == 0 {
		return send(ctx, pipeline)
	}
	// WAIT gives up a little before the client does, so that the error can name the cause. Zero would be for ever.
	deadline, _ := ctx.Deadline()
	confirmed := redis.NewIntCmd(ctx, "wait", wanted, max(1, time.Until(deadline).Milliseconds()*9/10))
	if err := pipeline.Process(ctx, confirmed); err != nil {
		return err
	}
	if err := send(ctx, pipeline); err != nil {
		return err
	}
	if confirmed.Val() < wanted {
		return fmt.Errorf("%w: %d of %d", errNotReplicated, confirmed.Val(), wanted)
	}
	return nil
}

// queueBarrier makes sendAndWait cover all that the primary of key has applied so far. WAIT covers
// only the writes of its own connection, so this is one.
func (db *DB) queueBarrier(ctx context.Context, pipeline redis.Pipeliner, key string) {
	if db.options.WaitReplicas > 0 {
		pipeline.Set(ctx, keys.Barrier(key), "", barrierLife)
	}
}
