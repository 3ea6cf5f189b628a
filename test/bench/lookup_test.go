//go:build linux

package bench

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/credence/credence/test/internal/harness"
	"github.com/credence/credence/test/testenv"
)

const devices = 100_000

func connect(b *testing.B, server *testenv.Redis) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: server.Addr(), ReadTimeout: time.Minute})
	b.Cleanup(func() { _ = client.Close() })
	return client
}

// rawRedis returns the baseline: GETs of values as large as a credential, a window at a time.
// Its result is Redis's CPU time for each, in microseconds.
func rawRedis(b *testing.B) func(s shape) float64 {
	server := testenv.StartRedis(b, "--appendonly", "no")
	client := connect(b, server)
	run := func(count, window int, add func(p redis.Pipeliner, i int)) {
		pipeline := client.Pipeline()
		for i := range count {
			if add(pipeline, i); (i+1)%window == 0 || i+1 == count {
				_, err := pipeline.Exec(b.Context())
				harness.Check(b, err)
			}
		}
	}
	run(devices, 1000, func(p redis.Pipeliner, i int) { p.Set(b.Context(), fmt.Sprint("key-", i), strings.Repeat("v", 250), 0) })
	return func(s shape) float64 {
		before := cpuTime(b, server.Pid())
		run(s.requests, s.connections*s.window, func(p redis.Pipeliner, _ int) { p.Get(b.Context(), fmt.Sprint("key-", rand.IntN(devices))) })
		return float64((cpuTime(b, server.Pid()) - before).Microseconds()) / float64(s.requests)
	}
}

// BenchmarkLookUps alternates between `credence bench` and the baseline.
func BenchmarkLookUps(b *testing.B) {
	baseline := rawRedis(b)
	for _, kind := range stores {
		d := deploy(b, kind, devices)
		for _, s := range []shape{pipelined, {1, 1, 5_000}, {200, 1, 50_000}} {
			b.Run(kind+"/"+s.String(), func(b *testing.B) {
				all := rounds{}
				for b.Loop() {
					before := d.reads(b)
					r, cpu := d.lookUp(b, s)
					if kind == "redis" {
						all.add(float64(s.requests)/(d.reads(b)-before), "look-ups/round-trip")
					}
					raw := baseline(s)
					all.add(r.PerSecond, "look-ups/s")
					all.add(r.Median, "p50-µs")
					all.add(r.P99, "p99-µs")
					all.add(cpu, "cpu-µs")
					all.add(cpu/raw, "cpu/raw-GET")
				}
				all.report(b)
			})
		}
		d.Stop(b)
	}
}

// reads returns how many reads Redis has served.
func (d *deployment) reads(b *testing.B) float64 { return d.redisInfo(b, "cmdstat_mget:calls=") }

func (d *deployment) redisInfo(b *testing.B, label string) float64 {
	if d.store.Redis == nil {
		return 0
	}
	info, err := connect(b, d.store.Redis).Info(b.Context(), "all").Result()
	harness.Check(b, err)
	return number(b, info, label)
}

// BenchmarkMillion gives the costs with 1,000,000 devices, as ratios to those with 100,000.
func BenchmarkMillion(b *testing.B) {
	for _, kind := range stores {
		b.Run(kind, func(b *testing.B) {
			small, large := deploy(b, kind, devices), deploy(b, kind, 10*devices)
			all := rounds{}
			all.add(large.filling.Seconds(), "import-s")
			all.add(float64(large.filling)/float64(small.filling), "import-ratio")
			if kind == "redis" {
				all.add(large.redisInfo(b, "used_memory:")/float64(large.devices)/1024, "Redis-KiB/device")
			}
			for b.Loop() {
				_, few := small.lookUp(b, pipelined)
				_, many := large.lookUp(b, pipelined)
				all.add(many/few, "look-up-cpu-ratio")
				all.add(float64(large.firstPages(b))/float64(small.firstPages(b)), "first-page-ratio")
			}
			all.report(b)
		})
	}
}

func (d *deployment) firstPages(b *testing.B) time.Duration {
	start := time.Now()
	for range 200 {
		d.HTTP(b, d.Admin, http.MethodGet, "/v1/devices/"+d.tenant, nil).Want(b, http.StatusOK)
	}
	return time.Since(start)
}
