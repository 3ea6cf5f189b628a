package operator_test

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/credence/credence/test/internal/harness"
)

// BenchmarkFirstPage asks two servers in turn, one with 100 stations and one with 100,000, and reports their median times.
func BenchmarkFirstPage(b *testing.B) {
	for name, newStore := range map[string]func(testing.TB) harness.Store{
		"embedded": harness.Embedded, "redis": func(t testing.TB) harness.Store { return harness.Redis(t) },
	} {
		b.Run(name, func(b *testing.B) {
			operators := []operator{filled(b, newStore(b), 100), filled(b, newStore(b), 100_000)}
			var times [2][]time.Duration
			for b.Loop() {
				for i, o := range operators {
					start := time.Now()
					o.call("GET", "/v1/its", nil).Want(b, 200)
					times[i] = append(times[i], time.Since(start))
				}
			}
			median := func(i int) float64 {
				return float64(slices.Sorted(slices.Values(times[i]))[len(times[i])/2].Microseconds())
			}
			b.ReportMetric(median(0), "µs/small")
			b.ReportMetric(median(1), "µs/large")
			b.ReportMetric(median(1)/median(0), "large/small")
		})
	}
}

func filled(b *testing.B, store harness.Store, count int) operator {
	o := start(b, store).newOperator(b)
	name := o.addProfile(nil).text("name")
	for first := 0; first < count; first += 250 {
		rows := make([]object, min(250, count-first))
		for i := range rows {
			serial := base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "%06d", first+i))
			rows[i] = object{"serialId": serial, "technicalPublicKey": exampleKey, "profile": name}
		}
		if body := o.call("POST", "/v1/its/import", rows).Want(b, 200).Body; strings.Count(body, `"created"`) != len(rows) {
			b.Fatalf("the import gave %.200s", body)
		}
	}
	return o
}
