package operator

import (
	"encoding/base64"
	"fmt"
	"maps"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/httpapi/internal/web"
)

// parameterError refuses one parameter of a query.
type parameterError struct {
	error
	name string
}

func (e *parameterError) Unwrap() error { return e.error }

// query reads parameters, and keeps the first fault.
type query struct {
	url.Values
	err error
}

// readQuery refuses a parameter that is unknown, empty or repeated. To pass over one would widen a
// search, or turn a dry run into the real thing.
func readQuery(c *web.Call, known ...string) *query {
	q := &query{Values: c.Query()}
	// The specification's URL is ?size={size}&page={page}, with both optional.
	maps.DeleteFunc(q.Values, func(name string, values []string) bool {
		return (name == "size" || name == "page") && slices.Equal(values, []string{""})
	})
	for _, name := range slices.Sorted(maps.Keys(q.Values)) {
		if !slices.Contains(known, name) {
			q.refuse(fmt.Sprintf("%.64s", name), "is unknown; the parameters are "+strings.Join(known, ", "))
		} else if values := q.Values[name]; name != "sort" && (len(values) > 1 || values[0] == "") {
			q.refuse(name, "must have one value that is not empty")
		}
	}
	return q
}

func (q *query) refuse(name, reason string) {
	if q.err == nil {
		q.err = &parameterError{auth.Invalid.Errorf("the parameter %q %s", name, reason), name}
	}
}

func (q *query) number(name string, least, fallback int) int {
	if !q.Has(name) {
		return fallback
	}
	n, err := strconv.ParseInt(q.Get(name), 10, 32)
	if err != nil || int(n) < least {
		q.refuse(name, fmt.Sprintf("must be a whole number from %d to %d", least, math.MaxInt32))
	}
	return int(n)
}

func (q *query) flag(name string) bool {
	value := strings.ToLower(q.Get(name))
	if q.Has(name) && value != "true" && value != "false" {
		q.refuse(name, "must be true or false")
	}
	return value == "true"
}

// urlSpellings undoes what a URL does to Base64: a + that was not escaped arrives as a space.
var urlSpellings = strings.NewReplacer(" ", "+", "-", "+", "_", "/")

// bytes returns nil only for an absent parameter.
func (q *query) bytes(name string) []byte {
	if !q.Has(name) {
		return nil
	}
	decoded, err := base64.RawStdEncoding.Strict().DecodeString(urlSpellings.Replace(strings.TrimRight(q.Get(name), "=")))
	if err != nil || len(decoded) == 0 {
		q.refuse(name, "must be in Base64")
	}
	return decoded
}
