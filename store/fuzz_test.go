package store

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/credence/credence/store/internal/keys"
	"github.com/credence/credence/store/internal/seal"
)

// FuzzKeys shows that the encoding is injective, by inverting it.
func FuzzKeys(f *testing.F) {
	f.Add("", "", "")
	f.Add("{a}:%", "%h", "}:\x00")
	f.Add("\xff+ é", "#@", "*")
	f.Fuzz(func(t *testing.T, partition, name, id string) {
		key := keys.Prefix(keys.Tag(partition), name) + id
		tag, prefix := keys.TagOf(key), string(keys.PrefixOf([]byte(key)))
		gotPartition, partitionErr := keys.PartitionName(tag)
		gotName, nameErr := keys.CollectionName(tag, prefix)
		if partitionErr != nil || nameErr != nil || gotPartition != partition || gotName != name || key[len(prefix):] != id {
			t.Fatalf("%q decodes as %q (%v), %q (%v), %q", key, gotPartition, partitionErr, gotName, nameErr, key[len(prefix):])
		}
		if prefix == keys.HistoryPrefix(tag) || tag == "c{}" || strings.Count(prefix, "{") != 1 {
			t.Fatalf("%q is the history, or has no sound hash tag", prefix)
		}
		if decoded, err := keys.PartitionName(id); err == nil && keys.Tag(decoded) != id {
			t.Fatalf("%q passes for the tag of %q", id, decoded)
		}
	})
}

func FuzzEnvelope(f *testing.F) {
	sealer, err := seal.New(make([]byte, 32))
	if err != nil {
		f.Fatal(err)
	}
	for at := range uint(44) {
		f.Add("key", []byte("value"), uint64(at%2)*1e12, at*8)
		f.Add("", bytes.Repeat([]byte{0x11}, int(at)), uint64(1), at*8+7)
	}
	f.Fuzz(func(t *testing.T, key string, value []byte, expiry uint64, bit uint) {
		opens := func(key string, sealed []byte) bool {
			_, _, err := sealer.Open([]byte(key), bytes.Clone(sealed), new([]byte))
			return err == nil
		}
		deadline := int64(expiry & seal.MaxExpiry)
		sealed := sealer.Seal(key, value, deadline)
		got, gotDeadline, err := sealer.Open([]byte(key), bytes.Clone(sealed), new([]byte))
		if err != nil || got == nil || !bytes.Equal(got, value) || gotDeadline != deadline {
			t.Fatalf("opened as %q until %d, %v", got, gotDeadline, err)
		}
		at := bit / 8 % uint(len(sealed))
		if opens(key, value) || opens(key+"x", sealed) || opens(key, sealed[:at]) {
			t.Fatal("a made-up, moved or cut value opened")
		}
		if sealed[at] ^= 1 << (bit % 8); opens(key, sealed) {
			t.Fatalf("a value altered at byte %d opened", at)
		}
	})
}

func FuzzEntry(f *testing.F) {
	f.Add([]byte("me|add|device-1|psk|remove|device-1||add|device-22|psk a"))
	f.Add([]byte("\x02me\x00\x03add\x00\x01a\x00\x00\x00\x01\x01b\x00\x00"))
	f.Add([]byte("\x00\x00\x00\x05\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	f.Fuzz(func(t *testing.T, input []byte) {
		entry, ok := decodeEntry(input)
		if !ok { // then take the input for text
			fields := strings.Split(string(input)+"|||", "|")
			entry = Entry{Actor: fields[0]}
			for fields = fields[1:]; len(fields) >= 3; fields = fields[3:] {
				entry.Changes = append(entry.Changes, Change{fields[0], fields[1], fields[2]})
			}
		}
		var encoder entryEncoder
		for _, change := range entry.Changes[:min(len(entry.Changes), maxEntryChanges)] {
			if err := encoder.add(entry.Actor, change); err != nil {
				t.Fatal(err)
			}
		}
		got, ok := decodeEntry(encoder.encoded)
		if !ok || got.Actor != entry.Actor || !slices.Equal(got.Changes, entry.Changes[:encoder.changes]) {
			t.Fatalf("%q came back as %q, %v", entry, got, ok)
		}
	})
}
