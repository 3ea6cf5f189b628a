package backend

// MaxKeptBuffer is the size above which a reusable buffer is let go, so that one large read does
// not pin its memory.
const MaxKeptBuffer = 4 << 20

// Reads is a reusable list of keys and of the sealed values found for them.
type Reads struct {
	slots  []slot
	keys   []byte
	values []byte
	// failures is nil unless a part of the read has failed.
	failures map[int]error
}

type slot struct {
	tag                  string
	keyStart, keyEnd     int
	valueStart, valueEnd int
	found                bool
}

// Reset empties the list.
func (r *Reads) Reset() {
	if cap(r.keys)+cap(r.values) > MaxKeptBuffer {
		*r = Reads{}
	}
	r.slots, r.keys, r.values = r.slots[:0], r.keys[:0], r.values[:0]
}

// Add appends the key prefix+id, which lies in the partition tag, and returns its index.
func (r *Reads) Add(tag, prefix string, id []byte) int {
	start := len(r.keys)
	r.keys = append(append(r.keys, prefix...), id...)
	r.slots = append(r.slots, slot{tag: tag, keyStart: start, keyEnd: len(r.keys)})
	return len(r.slots) - 1
}

// Len returns the number of keys.
func (r *Reads) Len() int { return len(r.slots) }

// Tag returns the partition of key i.
func (r *Reads) Tag(i int) string { return r.slots[i].tag }

// Key returns key i. An empty key stands for one that cannot be stored, and back ends skip it.
func (r *Reads) Key(i int) []byte { return r.keys[r.slots[i].keyStart:r.slots[i].keyEnd] }

// ClearValues forgets the values and keeps the keys.
func (r *Reads) ClearValues() {
	r.values, r.failures = r.values[:0], nil
	for i := range r.slots {
		r.slots[i].found = false
	}
}

// SetValue copies the value of key i.
func (r *Reads) SetValue(i int, value []byte) {
	s := &r.slots[i]
	s.valueStart = len(r.values)
	r.values = append(r.values, value...)
	s.valueEnd, s.found = len(r.values), true
}

// Value returns the value of key i, which the caller may change in place.
func (r *Reads) Value(i int) (value []byte, found bool) {
	s := &r.slots[i]
	if !s.found {
		return nil, false
	}
	return r.values[s.valueStart:s.valueEnd:s.valueEnd], true
}

// FoundAny reports whether any key has a value that is not empty.
func (r *Reads) FoundAny() bool { return len(r.values) > 0 }

// Fail says why key i could not be read.
func (r *Reads) Fail(i int, err error) {
	if r.failures == nil {
		r.failures = map[int]error{}
	}
	r.failures[i] = err
}

// Failure returns the error of key i, which has no value, or nil if it is absent.
func (r *Reads) Failure(i int) error { return r.failures[i] }
