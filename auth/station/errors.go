package station

import (
	"fmt"

	"github.com/credence/credence/auth"
)

// Error is a refusal that scripts can tell apart. [auth.Explain] gives its kind and text.
type Error struct {
	ID     string // one of those in docs/operator.md
	Params map[string]string

	cause error
}

func (e *Error) Error() string { return e.cause.Error() }
func (e *Error) Unwrap() error { return e.cause }

type params = map[string]string

func refuse(kind auth.Kind, id string, about params, format string, args ...any) error {
	return &Error{ID: id, Params: about, cause: kind.Errorf(format, args...)}
}

// badField refuses a member of a body. The format completes a sentence that starts with its name.
func badField(id, field, format string, args ...any) error {
	return refuse(auth.Invalid, id, params{"field": field}, "%s %s", field, fmt.Sprintf(format, args...))
}

func invalid(field, format string, args ...any) error {
	return badField("INVALID_FIELD", field, format, args...)
}

func missing(field string) error { return badField("MISSING_FIELD", field, "is missing") }

func notFound(id, noun, given string) error {
	return refuse(auth.NotFound, id, params{"id": clip(given)}, "no such %s: %q", noun, clip(given))
}

// clip bounds text that a refusal repeats.
func clip(text string) string { return fmt.Sprintf("%.256s", text) }
