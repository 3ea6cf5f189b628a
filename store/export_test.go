package store

// Version returns the version at index i, on which a commit would depend. A damaged record has one too.
func (b *Batch) Version(i int) Version {
	if b.results[i].value == nil && b.results[i].err == nil {
		return Version{}
	}
	return b.results[i].stored
}
