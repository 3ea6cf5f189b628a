package page

import (
	"bytes"
	"crypto/sha256"
	_ "embed" // the layout and the stylesheet
	"fmt"
	"html/template"
	"io"
	"net/http"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/credence/credence/auth"
)

var (
	//go:embed layout.html
	layout string
	//go:embed style.css
	style string
)

// Stylesheet serves a stylesheet, and returns its path. That changes with the
// content, which can therefore be cached for good.
func (s *Site) Stylesheet(text string) string {
	path := fmt.Sprintf("/assets/style-%.6x.css", sha256.Sum256([]byte(text)))
	s.router.Mux.HandleFunc("GET "+path, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/css; charset=utf-8")
		w.Header().Set("Cache-Control", "public, max-age=31536000, immutable")
		_, _ = io.WriteString(w, text) // the browser has gone, and nothing is left to do
	})
	return path
}

// Template is a page that shows a T.
type Template[T any] struct{ parsed *template.Template }

// Parse makes a page from texts that define "title" and "main", and may define
// "class" (of the main element, such as narrow), "head", "nav", and "skip" and
// "aside", which stand before and after the header. It panics on a fault
// in them. Their dot has these members:
//
//	.Data  the T
//	.Base  what every local link starts with
//	.Who   the *auth.Caller who is signed in, or nil
//
// The template "csrf" takes that dot, and "time" a time.Time. The function
// sentence turns the text of an error into one.
func Parse[T any](texts ...string) Template[T] {
	parsed := template.Must(template.New("layout").Funcs(template.FuncMap{
		"sentence": sentence,
		"utc":      func(t time.Time, format string) string { return t.UTC().Format(format) },
	}).Parse(layout))
	for _, text := range texts {
		template.Must(parsed.Parse(text))
	}
	return Template[T]{parsed}
}

type view[T any] struct {
	Data        T
	Base, Style string
	Who         *auth.Caller

	visit *Visit
}

// FormToken is a method so that a page without a form sets no cookie.
func (v view[T]) FormToken() string { return v.visit.formToken() }

// Render replies with the page, or writes nothing and returns an error.
func (t Template[T]) Render(v *Visit, status int, data T) error {
	content := view[T]{Data: data, Base: v.site.base, Style: v.site.style, visit: v}
	if v.Session != nil {
		content.Who = v.Session.Caller
	}
	var text bytes.Buffer
	if err := t.parsed.Execute(&text, content); err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(status)
	_, _ = text.WriteTo(v.w) // the browser has gone, and nothing is left to do
	return nil
}

func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	if size == 0 {
		return ""
	}
	return string(unicode.ToUpper(first)) + text[size:] + "."
}

type failure struct{ Heading, Reason string }

var failurePage = Parse[failure](`
{{define "title"}}{{.Data.Heading}}{{end}}
{{define "class"}}narrow{{end}}
{{define "main"}}<section class="card">
<h1>{{.Data.Heading}}</h1>
<p class="alert" role="alert">{{sentence .Data.Reason}}</p>
<p class="muted">If this keeps happening, pass the message on to your administrator.</p>
</section>{{end}}`)

// Explain returns what the visitor may learn of an error, and logs what is not the visitor's fault.
func (v *Visit) Explain(err error) (auth.Kind, string) {
	defer v.w.Header().Del("WWW-Authenticate") // which would bring up the browser's own dialog
	return v.site.router.Explain(v.w, v.Request, err)
}

// Heading returns the title of a page that reports such a failure.
func Heading(kind auth.Kind) string {
	switch {
	case kind == auth.NotFound:
		return "Not found"
	case kind >= auth.Internal:
		return "Something went wrong on our side"
	}
	return "This request cannot be completed"
}

func (v *Visit) fail(err error) {
	kind, reason := v.Explain(err)
	if err := failurePage.Render(v, int(kind), failure{Heading(kind), reason}); err != nil {
		http.Error(v.w, reason, int(kind))
	}
}
