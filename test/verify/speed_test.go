package verify_test

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/credence/credence/test/internal/harness"
)

const (
	connections = 32
	turn        = 250 * time.Millisecond
)

// BenchmarkVerify gives /healthz and each kind of caller a turn in every round,
// and reports the medians of the rates, and of their ratios within a round.
func BenchmarkVerify(b *testing.B) {
	for _, kind := range []string{"embedded", "redis"} {
		b.Run(kind, func(b *testing.B) {
			store := harness.Embedded(b)
			if kind == "redis" {
				store = harness.Redis(b)
			}
			p := start(b, store)
			callers, figures := p.callers(b), map[string][]float64{}
			for b.Loop() {
				baseline := rate(b, p, "/healthz", "")
				figures["healthz/s"] = append(figures["healthz/s"], baseline)
				for _, c := range callers {
					got, name := rate(b, p, "/v1/verify?kind="+c.identity.Kind, "Authorization: "+c.authorization+"\r\n"), c.identity.Kind
					figures[name+"/s"] = append(figures[name+"/s"], got)
					figures[name+"/healthz"] = append(figures[name+"/healthz"], got/baseline)
				}
			}
			b.ReportMetric(0, "ns/op")
			for unit, values := range figures {
				slices.Sort(values)
				b.ReportMetric(values[len(values)/2], unit)
			}
		})
	}
}

// rate returns the answers a second, with one request at a time on each connection.
// It speaks HTTP itself: the cost of net/http's client would bring every ratio
// closer to one.
func rate(b *testing.B, p platform, path, headers string) float64 {
	address := strings.TrimPrefix(p.HTTPURL, "http://")
	request := fmt.Appendf(nil, "GET %s HTTP/1.1\r\nHost: %s\r\n%s\r\n", path, address, headers)
	var group errgroup.Group
	var counts [connections]int
	begin := time.Now()
	for i := range counts {
		conn, err := net.Dial("tcp", address)
		harness.Check(b, err)
		defer conn.Close()
		harness.Check(b, conn.SetDeadline(begin.Add(harness.Patience)))
		group.Go(func() error {
			for replies := bufio.NewReader(conn); time.Since(begin) < turn; counts[i]++ {
				if _, err := conn.Write(request); err != nil {
					return err
				}
				if err := readReply(replies); err != nil {
					return err
				}
			}
			return nil
		})
	}
	harness.Check(b, group.Wait())
	total := 0
	for _, count := range counts {
		total += count
	}
	return float64(total) / time.Since(begin).Seconds()
}

// readReply reads a 200 whose body is one line of JSON.
func readReply(replies *bufio.Reader) error {
	line, err := replies.ReadSlice('\n')
	if err == nil && !bytes.HasPrefix(line, []byte("HTTP/1.1 200 ")) {
		return fmt.Errorf("the answer is %q", line)
	}
	for err == nil && line[0] != '{' {
		line, err = replies.ReadSlice('\n')
	}
	return err
}
