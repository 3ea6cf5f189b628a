package console_test

import (
	"encoding/json"
	"fmt"
	"path"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/credence/credence/test/internal/browser"
	"github.com/credence/credence/test/internal/harness"
)

// person finds links and inputs in Chromium by the words on the page.
type person struct {
	*browser.Browser
	t      *testing.T
	server *harness.Server
	// inspected has the names of the pages that were.
	inspected map[string]bool
}

// script calls a JavaScript function with texts as its arguments.
func script[T any](p person, function string, arguments ...string) T {
	p.t.Helper()
	list, _ := json.Marshal(append([]string{}, arguments...))
	return browser.Run(p.Browser, chromedp.Evaluate[T](fmt.Sprintf("(%s)(...%s)", function, list)))
}

func (p person) expect(status, want int, phrases []string) {
	p.t.Helper()
	if status != want {
		p.t.Fatalf("%s: status %d, want %d:\n%s", p.URL(), status, want, p.Text())
	}
	p.WantText(phrases...)
}

func (p person) open(page string, phrases ...string) {
	p.t.Helper()
	p.expect(p.Open(p.server.HTTPURL+"/console/"+page), 200, phrases)
}

// click follows the last link with that text, which is the one in the content if the menu has one too.
func (p person) click(text string, phrases ...string) {
	p.t.Helper()
	if !script[bool](p, `text => {
		const link = [...document.links].findLast(a => a.textContent == text)
		link?.setAttribute("data-chosen", "")
		return !!link
	}`, text) {
		p.t.Fatalf("%s has no link %q:\n%s", p.URL(), text, p.Text())
	}
	p.expect(p.Follow("[data-chosen]"), 200, phrases)
}

const control = `(label => [...document.querySelectorAll("label")].find(l => l.textContent.trim().replace(/ required$/, "") == label).control)`

// fill takes pairs of label and value. A box is ticked by "on".
func (p person) fill(pairs ...string) {
	p.t.Helper()
	script[bool](p, `(...pairs) => {
		for (let i = 0; i < pairs.length; i += 2) {
			const input = `+control+`(pairs[i])
			input.type == "checkbox" ? input.checked = pairs[i+1] == "on" : input.value = pairs[i+1]
		}
		return true
	}`, pairs...)
}

func (p person) wantValue(label, want string) {
	p.t.Helper()
	if got := script[string](p, `label => `+control+`(label).value`, label); got != want {
		p.t.Errorf("%s: the input %q holds %q, want %q", p.URL(), label, got, want)
	}
}

func (p person) pageName() string {
	address, _, _ := strings.Cut(p.URL(), "?")
	return path.Base(address)
}

// Inspect also notes the page, so that submit inspects every other form once.
func (p person) Inspect(name string) {
	p.t.Helper()
	p.inspected[p.pageName()] = true
	p.Browser.Inspect(name)
}

func (p person) submit(status int, phrases ...string) {
	p.t.Helper()
	if name := p.pageName(); status == 200 && !p.inspected[name] {
		p.Inspect("form-" + name)
	}
	p.expect(p.Follow("main form button"), status, phrases)
}

// secret returns the last value that the page shows once.
func (p person) secret() string {
	p.t.Helper()
	p.WantText("shown only this once")
	return script[string](p, `() => [...document.querySelectorAll("code")].at(-1).textContent`)
}

func (p person) wantNowhere(text string) {
	p.t.Helper()
	if strings.Contains(script[string](p, `() => location + document.documentElement.outerHTML`), text) {
		p.t.Errorf("%s has %q", p.URL(), text)
	}
}

func (p person) api(method, path string, body any) string {
	p.t.Helper()
	return admin(p.t, p.server, method, path, body)
}

// tabTo presses Tab until the element that the CSS selector finds has the focus.
func (p person) tabTo(selector string) {
	p.t.Helper()
	for range 40 {
		p.Do(chromedp.KeyEvent("\t"))
		if script[bool](p, `selector => document.activeElement.matches(selector)`, selector) {
			return
		}
	}
	p.t.Fatalf("%s: the keyboard does not reach %s", p.URL(), selector)
}

func (p person) enter(phrases ...string) {
	p.t.Helper()
	p.expect(p.Load(chromedp.KeyEvent("\r")), 200, phrases)
}
