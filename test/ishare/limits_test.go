package ishare_test

import (
	"testing"

	"github.com/credence/credence/test/internal/dataspace"
)

// Anybody can buy a seal below a trusted CA, and each new id is a question to the satellite.
func TestOneCertificateCannotFloodTheSatellite(t *testing.T) {
	t.Parallel()
	s := start(t)
	stranger := s.seal()
	// The count starts anew each minute, so a slow machine needs more than 33.
	for i := range 300 {
		p := dataspace.Party{ID: newID(), Certificate: stranger.Certificate}
		response := s.post(t, request(p))
		if response.Status == 400 {
			continue
		}
		wantFailure(t, response, 429, "temporarily_unavailable", "32 ids")
		if asked := s.Requests("eori=" + p.ID); i < 32 || len(asked) > 0 {
			t.Errorf("id %d was throttled, after the requests %q", i+1, asked)
		}
		s.token(t, s.member())
		return
	}
	t.Error("300 ids were looked up for one certificate")
}
