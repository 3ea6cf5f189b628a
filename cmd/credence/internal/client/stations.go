package client

import (
	"context"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
)

// Profiles yields the caller's profiles.
func (c *Client) Profiles(ctx context.Context) iter.Seq2[jsontext.Value, error] {
	return func(yield func(jsontext.Value, error) bool) {
		all, err := call[[]jsontext.Value](ctx, c, Request{Method: http.MethodGet, Path: []string{"profiles"}})
		if err != nil {
			yield(nil, err)
			return
		}
		for _, profile := range all {
			if !yield(profile, nil) {
				return
			}
		}
	}
}

// Stations yields the ITS stations that match the query. Like List, it pages by offset.
func (c *Client) Stations(ctx context.Context, query url.Values) iter.Seq2[jsontext.Value, error] {
	return func(yield func(jsontext.Value, error) bool) {
		request := Request{Method: http.MethodGet, Path: []string{"its"}, Query: url.Values{"size": {"1000"}}}
		maps.Copy(request.Query, query)
		for number, last := 0, false; !last; number++ {
			request.Query.Set("page", strconv.Itoa(number))
			found, err := call[struct {
				Content    []jsontext.Value `json:"content"`
				TotalPages int              `json:"totalPages"`
			}](ctx, c, request)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, station := range found.Content {
				if !yield(station, nil) {
					return
				}
			}
			last = number >= found.TotalPages-1
		}
	}
}
