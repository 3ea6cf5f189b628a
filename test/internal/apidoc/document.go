// Package apidoc checks HTTP exchanges against httpapi/openapi.yaml.
package apidoc

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/routers"
)

// Document is the OpenAPI document, with each object closed to members that it does not list.
type Document struct {
	*openapi3.T
	Text []byte

	mux *http.ServeMux
}

// Load reads the document once.
var Load = sync.OnceValues(func() (*Document, error) {
	module, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return nil, fmt.Errorf("finding the module: %w", err)
	}
	d := &Document{mux: http.NewServeMux()}
	if d.Text, err = os.ReadFile(filepath.Join(filepath.Dir(string(bytes.TrimSpace(module))), "httpapi", "openapi.yaml")); err != nil {
		return nil, err
	}
	if d.T, err = openapi3.NewLoader().LoadFromData(d.Text); err != nil {
		return nil, err
	}
	if err := d.Validate(context.Background()); err != nil {
		return nil, err
	}
	for path, item := range d.Paths.Map() {
		for method, operation := range item.Operations() {
			pattern := strings.Replace(path, "{path}", "{path...}", 1)
			if !TakesAnyMethod(operation) {
				pattern = method + " " + pattern
			}
			route := &routers.Route{Spec: d.T, Path: path, PathItem: item, Method: method, Operation: operation}
			d.mux.HandleFunc(pattern, func(w http.ResponseWriter, request *http.Request) { w.(*match).set(route, request) })
		}
	}
	return d, d.closeObjects()
})

// TakesAnyMethod reports whether the operation stands for all methods on its path.
func TakesAnyMethod(operation *openapi3.Operation) bool {
	return operation.Extensions["x-any-method"] == true
}

// closeObjects makes a member that the document lacks a fault. The document cannot say so itself:
// replies may gain members, and the parts of an allOf would refuse each other's.
func (d *Document) closeObjects() error {
	var schemas []*openapi3.Schema
	err := d.WalkSchemas(func(_ string, schema *openapi3.SchemaRef) error {
		schemas = append(schemas, schema.Value)
		return nil
	})
	for _, schema := range schemas {
		flatten(schema)
	}
	for _, schema := range schemas {
		if others := &schema.AdditionalProperties; len(schema.Properties) > 0 && others.Has == nil && others.Schema == nil {
			others.Has = new(false)
		}
	}
	return err
}

// flatten merges the objects of an allOf into the schema, whose own members come first.
func flatten(schema *openapi3.Schema) {
	for _, part := range schema.AllOf {
		flatten(part.Value)
		members := maps.Clone(part.Value.Properties)
		maps.Copy(members, schema.Properties)
		schema.Type, schema.Properties = part.Value.Type, members
		schema.Required = slices.Concat(schema.Required, part.Value.Required)
		if schema.AdditionalProperties.Has == nil {
			schema.AdditionalProperties = part.Value.AdditionalProperties
		}
	}
	schema.AllOf = nil
}

// match is where the mux leaves what it has found.
type match struct {
	http.ResponseWriter
	route      *routers.Route
	parameters map[string]string
}

func (m *match) set(route *routers.Route, request *http.Request) {
	m.route, m.parameters = route, map[string]string{}
	for _, parameter := range route.PathItem.Parameters {
		if parameter.Value.In == openapi3.ParameterInPath {
			m.parameters[parameter.Value.Name] = request.PathValue(parameter.Value.Name)
		}
	}
}
