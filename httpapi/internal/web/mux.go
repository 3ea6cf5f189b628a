package web

import "net/http"

// Mux is a ServeMux that can list its routes, so that they can be compared with /openapi.yaml.
type Mux struct {
	http.ServeMux
	Patterns []string
}

// Handle is [http.ServeMux.Handle].
func (m *Mux) Handle(pattern string, handler http.Handler) {
	m.Patterns = append(m.Patterns, pattern)
	m.ServeMux.Handle(pattern, handler)
}

// HandleFunc is [http.ServeMux.HandleFunc].
func (m *Mux) HandleFunc(pattern string, handler http.HandlerFunc) { m.Handle(pattern, handler) }
