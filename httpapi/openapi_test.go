package httpapi

import (
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"go.yaml.in/yaml/v3"

	"github.com/credence/credence/auth/oauth"
)

// pages are the routes for people, which the document leaves out.
var pages = regexp.MustCompile(`^/(console|assets|login|logout|account|api/oauth2/authorize)(/|$)|^$`)

// A route without a method checks the method itself. For those, test/openapi tries each one.
type route struct{ method, path string }

func (r route) serves(operation route) bool {
	return (r.method == "" || r.method == operation.method) &&
		(r.path == operation.path || strings.HasSuffix(r.path, "/") && strings.HasPrefix(operation.path, r.path))
}

func registeredRoutes() map[route]bool {
	routes := map[route]bool{{"", "/v1/verify"}: true} // which stands before the router
	for _, pattern := range newRouter(Options{OAuth: new(oauth.Service), Metrics: prometheus.NewRegistry()}).Mux.Patterns {
		method, path, found := strings.Cut(pattern, " ")
		if !found {
			method, path = "", pattern
		}
		if path = strings.NewReplacer("/{$}", "", "...}", "}").Replace(path); !pages.MatchString(path) {
			routes[route{method, path}] = true
		}
	}
	return routes
}

func TestOpenAPIHasTheRegisteredRoutes(t *testing.T) {
	var document struct {
		Paths map[string]map[string]yaml.Node
	}
	if err := yaml.Unmarshal(openAPI, &document); err != nil {
		t.Fatal(err)
	}
	routes, documented := registeredRoutes(), map[route]bool{}
	for path, item := range document.Paths {
		delete(item, "parameters")
		for method := range item {
			operation, served := route{strings.ToUpper(method), path}, false
			for r := range routes {
				if r.serves(operation) {
					served, documented[r] = true, true
				}
			}
			if !served {
				t.Errorf("openapi.yaml has %v, which is not registered", operation)
			}
		}
	}
	for r := range routes {
		if !documented[r] {
			t.Errorf("%v is registered, and missing from openapi.yaml", r)
		}
	}
}
