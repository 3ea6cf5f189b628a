package ishare

import (
	"crypto/x509"
	"fmt"
	"testing"
	"time"
)

func TestClaimedIDs(t *testing.T) {
	var c claimedIDs
	now := time.Unix(60, 0)
	seal := func(signed, encoding string) *x509.Certificate {
		return &x509.Certificate{RawTBSCertificate: []byte(signed), Raw: []byte(signed + encoding)}
	}
	for i := range idsPerMinute + 1 {
		if c.admit(seal("a", ""), fmt.Sprint(i), now) != (i < idsPerMinute) {
			t.Fatalf("wrong answer for id %d", i+1)
		}
	}
	if c.admit(seal("a", "anew"), "0", now) {
		t.Error("another encoding has a share of its own")
	}
	if !c.admit(seal("a", ""), "0", now) || !c.admit(seal("b", ""), "x", now) || !c.admit(seal("a", ""), "x", now.Add(time.Minute)) {
		t.Error("a repeated id, another certificate or the next minute is not given its due")
	}
}
