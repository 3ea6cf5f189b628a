package testenv_test

import (
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/credence/credence/test/testenv"
)

func TestRedisPausesAndKeepsItsDataOverARestart(t *testing.T) {
	server := testenv.StartRedis(t)
	get := func(timeout time.Duration) (string, error) {
		client := redis.NewClient(&redis.Options{Addr: server.Addr(), ReadTimeout: timeout, MaxRetries: -1})
		defer client.Close()
		return client.Get(t.Context(), "key").Result()
	}
	client := redis.NewClient(&redis.Options{Addr: server.Addr()})
	defer client.Close()
	if err := client.Set(t.Context(), "key", "kept", 0).Err(); err != nil {
		t.Fatal(err)
	}

	server.Restart()
	server.Pause()
	if value, err := get(50 * time.Millisecond); err == nil {
		t.Errorf("a paused server answered %q", value)
	}
	server.Resume()
	if value, err := get(time.Minute); value != "kept" {
		t.Errorf("after a restart the value is %q, %v; want kept", value, err)
	}
}
