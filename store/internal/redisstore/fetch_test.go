package redisstore

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/credence/credence/store/internal/backend"
)

func FuzzDeliver(f *testing.F) {
	for _, seed := range []string{"", "*2\r\n$-1\r\n$1\r\na\r\n", "*2\r\n$999999999999\r\n", "-LOADING\r\n", "*2\r\n$5\r\na"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		var reads backend.Reads
		wanted := []wantedKey{{reads: &reads, index: reads.Add("t", "a", nil)}, {reads: &reads, index: reads.Add("t", "b", nil)}}
		if rest, err := deliver(input, wanted); err == nil && !bytes.HasSuffix(input, rest) {
			t.Fatalf("%q is not the rest of %q", rest, input)
		}

		reads.ClearValues()
		reply := fmt.Appendf(nil, "*2\r\n$-1\r\n$%d\r\n%s\r\n", len(input), input)
		rest, err := deliver(reply, wanted)
		_, first := reads.Value(0)
		value, second := reads.Value(1)
		if err != nil || len(rest) != 0 || first || !second || !bytes.Equal(value, input) {
			t.Fatalf("%q gave %v and %q, %v", reply, first, value, err)
		}
		for size := range min(len(reply), 64) {
			if _, err := deliver(reply[:size], wanted); err == nil {
				t.Fatalf("the cut reply %q passed", reply[:size])
			}
		}
	})
}
