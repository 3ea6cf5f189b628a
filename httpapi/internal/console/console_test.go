package console

import (
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/credence/credence/auth"
)

// checkInput wants every kind of input to refuse a text as invalid, or to store
// JSON that shows as a text which stores the same again.
func checkInput(t *testing.T, entered string) {
	fields := withOthers("", nil, field{member: "kept", kind: text})[1:]
	for _, k := range []kind{text, lines, number, freeForm, publicKey, hexadecimal, permissionLines, partyLines} {
		fields = append(fields, field{member: "outer/inner", kind: k})
	}
	for i, f := range fields {
		first, second := object{"kept": encode("x")}, object{"kept": encode("x")}
		if err := f.write(first, f.tidy(entered)); err != nil {
			if !auth.Invalid.Is(err) {
				t.Errorf("field %d, %q: %v", i, entered, err)
			}
			continue
		}
		err := f.write(second, f.tidy(f.stored(first)))
		if !encode(first).IsValid() || first.text("kept") != "x" || err != nil || f.stored(first) != f.stored(second) {
			t.Errorf("field %d, %q: stored %s, and then %s (%v)", i, entered, encode(first), encode(second), err)
		}
	}
}

var fragments = []string{"36", ":", "Af/8", "opaque", "\n", "\r", " ", "CPO", "NL", `{"a":`, `{"kept":`, "}", "null", "1.50", "-", "0a", "\xff", "\x00", "é", `"`}

func TestInputsRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 3000 {
		var entered strings.Builder
		for range random.IntN(6) {
			entered.WriteString(fragments[random.IntN(len(fragments))])
		}
		checkInput(t, entered.String())
	}
}

func FuzzInput(f *testing.F) {
	for _, seed := range []string{"36:Af/8:opaque\n37:", "CPO:NL:EXA", `{"a":{"b":[1.50]}}`, "-----BEGIN A-----\nAQID\n-----END A-----"} {
		f.Add(seed)
	}
	f.Fuzz(checkInput)
}

func TestPlotShowsTheLastHalfHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		registry := prometheus.NewRegistry()
		answers := promauto.With(registry).NewCounterVec(prometheus.CounterOpts{Name: "credence_amqp_requests_total"}, []string{"kind", "status"})
		traffic := newTraffic(registry)
		go traffic.run(t.Context())
		answers.WithLabelValues("lookup", "503").Add(1e6) // which leaves the window
		for range time.Hour / sampleInterval {
			answers.WithLabelValues("lookup", "200").Add(200)
			answers.WithLabelValues("lookup", "404").Add(100)
			answers.WithLabelValues("write", "201").Add(7)
			time.Sleep(sampleInterval)
			synctest.Wait()
		}
		p := draw(traffic.recent())
		if p.To.Sub(p.From) != 30*time.Minute || p.Top != "40" || p.Middle != "20" {
			t.Errorf("the plot spans %v, up to %s by %s", p.To.Sub(p.From), p.Top, p.Middle)
		}
		for i, want := range []struct {
			total, height string
			points        int
		}{{"54,000", ",25.00 ", maxSamples}, {"18,000", ",75.00 ", maxSamples}, {"0", ",", 0}} {
			if got := p.Series[i]; got.Total != want.total || strings.Count(got.Points, want.height) != want.points {
				t.Errorf("%s: total %s and points %s, want %+v", got.Name, got.Total, got.Points, want)
			}
		}
	})
}
