package ocpi_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/credence/credence/test/internal/harness"
)

func TestRecoveryWithAnotherImplementation(t *testing.T) {
	t.Parallel()
	start(t, harness.Embedded(t), "CCC", "ocpi.retry_interval=100ms").each(map[string]func(*testing.T, platform){
		"our reply to its POST is lost": func(t *testing.T, p platform) {
			s, invitation := newScript(t), p.invite()
			lost := s.post(p, "2.2.1", invitation).token()
			p.await(invitation.ID, "connected")
			harness.WantEqual(t, "the PUT's token", s.seen("PUT")[0].header.Get("Authorization"), encoded("token-b"))
			harness.WantEqual(t, "access", p.access(invitation.ID), encoded("token-c"))
			p.takes(200, s.now().theirs)
			p.takes(401, lost, invitation.TokenA)
		},
		"it has token C, and takes no PUT": func(t *testing.T, p platform) {
			s, invitation := newScript(t), p.invite()
			s.onWrite(func(w http.ResponseWriter, _ request) { w.WriteHeader(405) })
			c := s.post(p, "2.2.1", invitation).token()
			harness.Eventually(t, "the PUT is repeated", func() bool { return len(s.seen("PUT")) > 1 })
			harness.WantEqual(t, "state", p.partner(invitation.ID).State, "unconfirmed")
			p.takes(200, c)
			p.await(invitation.ID, "connected")
		},
		"our reply to its PUT is lost, and it goes back": func(t *testing.T, p platform) {
			s := newScript(t)
			id := s.connect(p)
			s.put(p, "2.3.0", s.now().theirs, "token-z").ok()
			s.set(func(h *habits) { h.ours = "token-c" })
			harness.Eventually(t, "we go back too, and rotate", func() bool { return p.access(id) == encoded("token-d") })
			harness.WantEqual(t, "the PUT's token", s.seen("PUT")[0].header.Get("Authorization"), encoded("token-c"))
			p.takes(200, s.now().theirs)
		},
		"our PUT is cut after the callback": func(t *testing.T, p platform) {
			s := newScript(t)
			id := s.connect(p)
			b1 := s.now().theirs
			s.onWrite(func(_ http.ResponseWriter, r request) { s.callBack(r); cut() })
			p.rotate(id).Want(t, 502)
			b2 := s.offered("PUT")
			harness.Eventually(t, "the PUT is repeated", func() bool { return len(s.seen("PUT")) > 1 })
			p.takes(200, b2, b1)
			s.onWrite(nil)
			p.await(id, "connected")
			harness.WantEqual(t, "the token of the repeat", s.now().theirs, b2)
			p.takes(401, b1)
		},
		"it is down at our DELETE": func(t *testing.T, p platform) {
			s := newScript(t)
			id := s.connect(p)
			s.set(func(h *habits) { h.down = true })
			p.admin("DELETE", "/"+id, nil).Want(t, 202)
			s.set(func(h *habits) { h.down = false })
			harness.Eventually(t, "the partner is forgotten", func() bool { return p.admin("GET", "/"+id, nil).Status == 404 })
			harness.WantEqual(t, "the script's token", s.now().ours, "unregistered")
		},
	})
}

func TestTokensOutlastAKill(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		p, s := start(t, store, "CCC"), newScript(t)
		id := s.connect(p)
		b1 := s.now().theirs
		s.onWrite(func(_ http.ResponseWriter, r request) { s.callBack(r); cut() })
		p.rotate(id).Want(t, 502)
		p.Kill()
		p.Restart(t)
		p.takes(200, s.offered("PUT"), b1)
		harness.WantEqual(t, "access", p.access(id), "Token dG9rZW4tYw==")
	})
}

func TestReplyWaitsForTheStore(t *testing.T) {
	t.Parallel()
	store := harness.Redis(t)
	p, s := start(t, store, "CCC"), newScript(t, func(h *habits) { h.noCallback = true })
	id := s.connect(p)
	restarted := make(chan struct{})
	s.during(p, "/"+id+"/rotate", object{}, func(request) {
		store.Redis.Kill()
		p.ocpi("GET", "/versions", encoded(s.now().theirs), nil).want(503, 3000)
		go func() {
			defer close(restarted)
			harness.Eventually(t, "the reply has met the outage", func() bool { return strings.Contains(p.Stderr(), "waits for the store") })
			store.Redis.Restart()
		}()
	}).Want(t, 200)
	<-restarted
	harness.WantEqual(t, "access", p.access(id), encoded("token-d"))
}

func TestReplicasShareTheSchedule(t *testing.T) {
	t.Parallel()
	store, settings := harness.Redis(t), []string{"ocpi.retry_interval=100ms", "ocpi.rotation_interval=2s"}
	first, second := start(t, store, "CCC", settings...), start(t, store, "CCC", settings...)
	s := newScript(t)
	id := s.connect(first)
	harness.Eventually(t, "three rotations", func() bool { return len(s.seen("PUT")) >= 3 })
	// A second replica at work would repeat a token, or send one that the script has dropped.
	for i, put := range s.seen("PUT") {
		harness.WantEqual(t, "the token of a PUT", put.header.Get("Authorization"), encoded("token-"+string(rune('c'+i))))
	}
	s.onWrite(func(w http.ResponseWriter, _ request) { answer(w, 200, 3001, nil) })
	failures := regexp.MustCompile(`credence_ocpi_handshakes_total\{direction="sent",operation="rotate",outcome="failed"\} [1-9]`)
	harness.Eventually(t, "the metrics show the failure", func() bool {
		text := first.HTTP(t, first.Admin, "GET", "/metrics", nil).Body + second.HTTP(t, second.Admin, "GET", "/metrics", nil).Body
		return failures.MatchString(text) && regexp.MustCompile(`credence_ocpi_partners\{state="rotating"\} 1`).MatchString(text)
	})
	harness.WantEqual(t, "access at the other replica", second.access(id), encoded(s.now().ours))
}
