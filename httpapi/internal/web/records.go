package web

import (
	"context"

	"github.com/credence/credence/auth"
)

// Lists returns the handler that replies with the page that the query asks for.
func Lists[T any](list func(context.Context, *auth.Caller, auth.Page) ([]T, int, error)) func(*Call) error {
	return func(c *Call) error {
		page, err := c.Page()
		if err != nil {
			return err
		}
		result, total, err := list(c.Context(), c.Who, page)
		if err != nil {
			return err
		}
		return OK(c, List[T]{Total: total, Result: result})
	}
}

// Shows returns the handler that replies with what rule returns for the value of a wildcard in the path.
func Shows[T any](wildcard string, rule func(context.Context, *auth.Caller, string) (T, error)) func(*Call) error {
	return func(c *Call) error {
		result, err := rule(c.Context(), c.Who, c.PathValue(wildcard))
		if err != nil {
			return err
		}
		return OK(c, result)
	}
}

// Deletes returns the handler that removes the record that a wildcard in the path names.
func Deletes(wildcard string, remove func(context.Context, *auth.Caller, string) error) func(*Call) error {
	return func(c *Call) error { return c.Done(remove(c.Context(), c.Who, c.PathValue(wildcard))) }
}
