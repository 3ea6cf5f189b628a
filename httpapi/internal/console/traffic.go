package console

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

const (
	sampleInterval = 10 * time.Second
	maxSamples     = int(30*time.Minute/sampleInterval) + 1
)

// The lines of the plot. Each look-up is in the first.
const (
	lookUps = iota
	refused
	failed
)

var seriesNames = [...]string{lookUps: "look-ups", refused: "refused", failed: "failed"}

// sample is what the console reads from this replica's metrics.
type sample struct {
	at     time.Time
	counts [len(seriesNames)]float64
	// certificates has the expiry of each setting's certificate.
	certificates map[string]time.Time
	brokerDown   int
}

func takeSample(metrics prometheus.Gatherer) sample {
	s := sample{at: time.Now(), certificates: map[string]time.Time{}}
	families, _ := metrics.Gather() // which returns all that it could gather; /metrics reports the rest
	for _, family := range families {
		for _, metric := range family.GetMetric() {
			labels := map[string]string{}
			for _, label := range metric.GetLabel() {
				labels[label.GetName()] = label.GetValue()
			}
			switch name := family.GetName(); {
			case name == "credence_amqp_requests_total" && labels["kind"] == "lookup", name == "credence_verify_requests_total":
				s.count(labels["status"], metric.GetCounter().GetValue())
			case strings.HasSuffix(name, "_certificate_expiry_timestamp_seconds"):
				s.certificates[labels["setting"]] = time.Unix(int64(metric.GetGauge().GetValue()), 0)
			case name == "credence_broker_addresses_down":
				s.brokerDown = int(metric.GetGauge().GetValue())
			}
		}
	}
	return s
}

func (s *sample) count(status string, n float64) {
	s.counts[lookUps] += n
	if strings.HasPrefix(status, "4") {
		s.counts[refused] += n
	} else if strings.HasPrefix(status, "5") {
		s.counts[failed] += n
	}
}

// traffic keeps the recent samples, oldest first. It is never empty.
type traffic struct {
	metrics prometheus.Gatherer
	mutex   sync.Mutex
	samples []sample
}

func newTraffic(metrics prometheus.Gatherer) *traffic {
	return &traffic{metrics: metrics, samples: []sample{{at: time.Now()}}}
}

func (t *traffic) run(ctx context.Context) {
	for ticks := time.Tick(sampleInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			s := takeSample(t.metrics)
			t.mutex.Lock()
			t.samples = append(t.samples[max(0, len(t.samples)+1-maxSamples):], sample{at: s.at, counts: s.counts})
			t.mutex.Unlock()
		}
	}
}

// recent returns the samples, with one of this moment at their end.
func (t *traffic) recent() []sample {
	t.mutex.Lock()
	samples := slices.Clone(t.samples)
	t.mutex.Unlock()
	now := takeSample(t.metrics)
	// A rate over a moment would be a spike or a gap.
	if last := len(samples) - 1; last > 0 && now.at.Sub(samples[last].at) < sampleInterval/2 {
		samples = samples[:last]
	}
	return append(samples, now)
}

// plot is rates over time, in a box of 100 by 100 that the page stretches.
type plot struct {
	From, To    time.Time
	Top, Middle string // on the axis, a second
	Series      []series
}

type series struct {
	Name, Total string
	// Points is empty for a line that would lie on the axis.
	Points string
}

func draw(samples []sample) *plot {
	first, last := samples[0], samples[len(samples)-1]
	rate := func(line, i int) float64 {
		i = max(i, 1)
		return (samples[i].counts[line] - samples[i-1].counts[line]) / max(samples[i].at.Sub(samples[i-1].at).Seconds(), 1)
	}
	peak := 1.0
	for i := range samples {
		peak = max(peak, rate(lookUps, i))
	}
	top, span := roundUp(peak), max(last.at.Sub(first.at).Seconds(), 1e-9)
	p := &plot{From: first.at, To: last.at, Top: axisLabel(top), Middle: axisLabel(top / 2)}
	for line, name := range seriesNames {
		total := int(last.counts[line] - first.counts[line])
		var points strings.Builder
		for i := 0; total > 0 && i < len(samples); i++ {
			fmt.Fprintf(&points, "%.2f,%.2f ", 100*samples[i].at.Sub(first.at).Seconds()/span, 100-100*rate(line, i)/top)
		}
		p.Series = append(p.Series, series{name, grouped(total), points.String()})
	}
	return p
}

// roundUp returns the next of 1, 2, 4, 6, 8, 10, 20 and so on.
func roundUp(n float64) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(n)))
	if n == unit {
		return n
	}
	return 2 * unit * math.Ceil(n/unit/2)
}

func axisLabel(n float64) string {
	if n < 1 {
		return strconv.FormatFloat(n, 'f', 1, 64)
	}
	return grouped(int(n))
}
