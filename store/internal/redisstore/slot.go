package redisstore

import (
	"strconv"
	"strings"
	"sync"

	"github.com/credence/credence/store/internal/keys"
)

const slots = 16384

// slotOf is the Cluster specification's HASH_SLOT: the CRC-16/XMODEM of a key's hash tag, or of all of it.
func slotOf(key string) int {
	if _, rest, opened := strings.Cut(key, "{"); opened {
		if tag, _, closed := strings.Cut(rest, "}"); closed && tag != "" {
			key = tag
		}
	}
	var crc uint16
	for i := range len(key) {
		crc ^= uint16(key[i]) << 8
		for range 8 {
			crc = crc<<1 ^ crc>>15*0x1021
		}
	}
	return int(crc % slots)
}

// markers has a key for each slot, tagged with the least number that hashes to it. A store in a
// Cluster has them all, so that a shard without data can be told from one that has lost its data.
var markers = sync.OnceValue(func() []string {
	names := make([]string, slots)
	for number, missing := 0, slots; missing > 0; number++ {
		tag := strconv.Itoa(number)
		if slot := slotOf(tag); names[slot] == "" {
			names[slot] = keys.Marker(tag)
			missing--
		}
	}
	return names
})
