package console

import (
	"maps"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// object is a record as JSON. Forms work on this, so that the members they do
// not know pass through untouched. A path is member names joined by slashes.
type object map[string]jsontext.Value

// encode is for values that always encode. Bad UTF-8 is refused before it gets here.
func encode[T any](value T) jsontext.Value {
	text, _ := json.Marshal(value, json.Deterministic(true))
	return text
}

// as returns the zero T for a value that is absent or of another type.
func as[T any](value jsontext.Value) T {
	var decoded T
	if json.Unmarshal(value, &decoded) != nil {
		return *new(T)
	}
	return decoded
}

func decode(text []byte) (o object, _ error) {
	err := json.Unmarshal(text, &o)
	return o, err
}

func objectOf[T any](record T) object { return as[object](encode(record)) }

func (o object) get(path string) jsontext.Value {
	name, rest, nested := strings.Cut(path, "/")
	if nested {
		return as[object](o[name]).get(rest)
	}
	if o[name].Kind() == jsontext.KindNull {
		return nil
	}
	return o[name]
}

// set removes the member if value is nil, and then also an object that this leaves empty.
func (o object) set(path string, value jsontext.Value) {
	name, rest, nested := strings.Cut(path, "/")
	if nested {
		inner := object{}
		maps.Copy(inner, as[object](o[name]))
		if inner.set(rest, value); len(inner) == 0 {
			value = nil
		} else {
			value = encode(inner)
		}
	}
	if value == nil {
		delete(o, name)
	} else {
		o[name] = value
	}
}

func (o object) text(path string) string    { return as[string](o.get(path)) }
func (o object) flag(path string) bool      { return as[bool](o.get(path)) }
func (o object) texts(path string) []string { return as[[]string](o.get(path)) }
func (o object) parts(path string) []object { return as[[]object](o.get(path)) }
func (o object) time(path string) time.Time { return as[time.Time](o.get(path)) }
func (o object) enabled() bool              { return string(o.get("enabled")) != "false" }

// take removes a member, and returns its text.
func (o object) take(name string) string {
	defer delete(o, name)
	return o.text(name)
}

func indented(value jsontext.Value) string {
	value = value.Clone()
	_ = value.Indent(jsontext.WithIndent("  ")) // it then stays as it is
	return string(value)
}
