package console_test

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/credence/credence/test/internal/harness"
)

// BenchmarkLists compares pages of a large tenant with those of a small one, in turns.
func BenchmarkLists(b *testing.B) {
	s := harness.Start(b, harness.Embedded(b))
	small, large := s.NewTenant(b), s.NewTenant(b)
	importKeys(b, s, small, 100, "")
	importKeys(b, s, large, *deviceCount, "")
	v := signIn(b, s, s.Admin)
	for _, each := range [][2]string{
		{"first page", "devices?"}, {"exact id", "devices?q=d0000077&"}, {"device", "device?device=d0000077&"}, {"tenant", "tenant?"}, {"pattern", "devices?q=*77&"},
	} {
		b.Run(each[0], func(b *testing.B) {
			took := map[string][]time.Duration{}
			for b.Loop() {
				for _, tenant := range []string{small, large} {
					start := time.Now()
					p := v.get(each[1] + "tenant=" + tenant)
					took[tenant] = append(took[tenant], time.Since(start))
					p.want(200)
				}
			}
			median := func(tenant string) float64 {
				return slices.Sorted(slices.Values(took[tenant]))[len(took[tenant])/2].Seconds()
			}
			b.ReportMetric(1000*median(large), "ms/large")
			b.ReportMetric(median(large)/median(small), "large/small")
		})
	}
}

var deviceCount = flag.Int("devices", 100_000, "how many devices the benchmark's large tenant has")
