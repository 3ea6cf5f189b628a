package store

import (
	"fmt"

	"github.com/credence/credence/store/internal/keys"
	"github.com/credence/credence/store/internal/seal"
)

const (
	maxNameBytes   = 1 << 10
	maxIDBytes     = 4 << 10
	maxValueBytes  = 1 << 20
	maxPageRecords = 1000
	maxReadKeys    = 100_000
	maxWrites      = 20_000
	maxCommitBytes = 64 << 20
)

// A Collection names an ordered set of records. It is comparable, and exists while it has records.
type Collection struct {
	// The prefix is empty if nothing can be stored in the collection.
	tag, prefix string
}

// NewCollection names a collection within a partition. Both names are arbitrary bytes, up to 1 KiB.
// With a longer one the collection reads as empty and cannot be written.
func NewCollection(partition, name string) Collection {
	tag := keys.Tag(partition)
	if len(partition) > maxNameBytes || len(name) > maxNameBytes {
		return Collection{tag: tag}
	}
	prefix := keys.Prefix(tag, name)
	return Collection{tag: prefix[:len(tag)], prefix: prefix}
}

// A Key names a record. The ID is arbitrary bytes, up to 4 KiB.
type Key struct {
	Collection Collection
	ID         string
}

func (k Key) encode() string { return k.Collection.prefix + k.ID }

// checkWritable says why no record can have this key.
func (k Key) checkWritable() error {
	switch {
	case k.Collection.prefix == "":
		return fmt.Errorf("%w: the name of a partition or collection exceeds %d bytes", ErrTooLarge, maxNameBytes)
	case len(k.ID) > maxIDBytes:
		return fmt.Errorf("%w: an id has %d bytes, and the limit is %d", ErrTooLarge, len(k.ID), maxIDBytes)
	}
	return nil
}

// A Version identifies one write of one record, and never recurs. It is comparable, and the zero
// Version means absent.
type Version struct {
	head    [seal.HeadSize]byte
	size    uint8
	present bool
}

func versionOf(sealed []byte) Version {
	v := Version{present: true}
	v.size = uint8(copy(v.head[:], sealed))
	return v
}
