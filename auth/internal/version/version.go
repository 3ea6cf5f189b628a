// Package version gives a version to records that store none: a digest of their content.
package version

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/credence/credence/auth"
)

// Of returns the version of what a caller is shown of a record.
func Of[T any](shown T) string {
	text, _ := json.Marshal(shown) // it was stored as JSON
	return fmt.Sprintf("%.12x", sha256.Sum256(text))
}

// Check refuses a change unless ifMatch is nil or has the record's version.
func Check(ifMatch []string, current string) error {
	if ifMatch != nil && !slices.Contains(ifMatch, current) {
		return auth.PreconditionFailed.Errorf("the record has changed since it was read")
	}
	return nil
}
