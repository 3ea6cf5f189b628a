package redisstore

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

// logInterval is the least time between two of go-redis's messages.
const logInterval = 10 * time.Second

// forwardLibraryLog sends go-redis's messages to log. The library has one logger for the whole
// process, so the store opened last gets them.
func forwardLibraryLog(log *slog.Logger) { redis.SetLogger(&libraryLog{log: log}) }

type libraryLog struct {
	log     *slog.Logger
	mu      sync.Mutex
	next    time.Time
	dropped int
}

func (l *libraryLog) Printf(ctx context.Context, format string, args ...any) {
	l.mu.Lock()
	now, dropped := time.Now(), l.dropped
	if now.Before(l.next) {
		l.dropped++
		l.mu.Unlock()
		return
	}
	l.next, l.dropped = now.Add(logInterval), 0
	l.mu.Unlock()
	l.log.WarnContext(ctx, "Redis client", "message", fmt.Sprintf(format, args...), "suppressed", dropped)
}
