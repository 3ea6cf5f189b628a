package harness

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/credence/credence/test/internal/apidoc"
)

// checkAgainstDocument only notes a departure, since it may run on any goroutine, and late.
func (s *Server) checkAgainstDocument(exchange apidoc.Exchange) (operation string) {
	if _, measuring := s.owner.(*testing.B); measuring {
		return ""
	}
	operation, err := apidoc.Check(exchange)
	if err != nil {
		fmt.Fprintf(&s.departures, "%s %.100s, status %d: %.400q\n", exchange.Request.Method, exchange.Request.URL.RequestURI(), exchange.Status, err)
	}
	return operation
}

func (s *Server) reportDepartures(t testing.TB) {
	if lines := slices.Compact(slices.Sorted(strings.Lines(s.departures.String()))); len(lines) > 0 {
		t.Errorf("exchanges that depart from httpapi/openapi.yaml:\n%.8000s", strings.Join(lines, ""))
	}
}
