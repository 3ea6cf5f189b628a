package main

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/credence/credence/config"
)

// An outage fails every request, so one message is logged only this often in a
// second, and all messages together ten times that.
const (
	maxRepeats = 10
	maxLines   = 10 * maxRepeats
)

func newLogger(settings *config.Config, out io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.Log.Level}
	var handler slog.Handler = slog.NewTextHandler(out, options)
	if settings.Log.Format == "json" {
		handler = slog.NewJSONHandler(out, options)
	}
	return slog.New(floodGuard{handler, &logCounts{repeats: map[string]int{}}})
}

// floodGuard drops the lines of a flood, but for debug ones. The next line that
// it lets through says how many are missing.
type floodGuard struct {
	slog.Handler
	counts *logCounts
}

type logCounts struct {
	mu      sync.Mutex
	second  time.Time
	repeats map[string]int // in this second
	lines   int
	dropped int
}

func (c *logCounts) admit(record *slog.Record) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if second := record.Time.Truncate(time.Second); !second.Equal(c.second) {
		c.second, c.lines = second, 0
		clear(c.repeats)
	}
	if c.lines >= maxLines || c.repeats[record.Message] >= maxRepeats {
		c.dropped++
		return false
	}
	c.repeats[record.Message]++
	if c.lines++; c.dropped > 0 {
		*record = record.Clone()
		record.AddAttrs(slog.Int("lines_dropped", c.dropped))
		c.dropped = 0
	}
	return true
}

func (g floodGuard) Handle(ctx context.Context, record slog.Record) error {
	if record.Level > slog.LevelDebug && !g.counts.admit(&record) {
		return nil
	}
	return g.Handler.Handle(ctx, record)
}

func (g floodGuard) WithAttrs(attrs []slog.Attr) slog.Handler {
	return floodGuard{g.Handler.WithAttrs(attrs), g.counts}
}

func (g floodGuard) WithGroup(name string) slog.Handler {
	return floodGuard{g.Handler.WithGroup(name), g.counts}
}
