// Package browser drives Chromium through Credence's pages, as a person would.
//
// With SCREENSHOTS set to a directory, [Browser.Inspect] saves each page there.
package browser

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/credence/credence/test/internal/harness"
	"github.com/credence/credence/test/testenv"
)

// Browser is one tab with cookies of its own. Its methods stop the test on a failure.
type Browser struct {
	t   testing.TB
	tab context.Context

	mutex   sync.Mutex
	console []string
}

// Start starts a Chromium that ends with the test, and can reach only loopback.
func Start(t testing.TB) *Browser {
	t.Helper()
	testenv.Need(t, testenv.Chromium)
	allocator, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.WSURLReadTimeout(harness.Patience),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"), chromedp.Flag("no-proxy-server", true),
	)...)
	t.Cleanup(stop)
	tab, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(closeTab)
	b := &Browser{t: t, tab: tab}
	// The first call starts the browser, which lives as long as that call's context.
	messages := chromedp.Console(tab)
	go func() {
		for message, err := range messages {
			if err != nil {
				return // the tab is closed
			}
			b.mutex.Lock()
			b.console = append(b.console, message.Text)
			b.mutex.Unlock()
		}
	}()
	b.Do(desktop)
	return b
}

var (
	desktop = chromedp.EmulateViewport(1280, 800)
	phone   = chromedp.EmulateViewport(360, 740, chromedp.EmulateMobile)
)

// Run runs any action of chromedp, and returns its result.
func Run[T any](b *Browser, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.tab, harness.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		b.t.Fatalf("Chromium: %v\nits console: %s", err, b.Console())
	}
	return result
}

// Do runs steps that load no page.
func (b *Browser) Do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	Run(b, chromedp.Steps(steps...))
}

// Load runs steps that lead to another page, waits for it, and returns its HTTP status.
func (b *Browser) Load(steps ...chromedp.Action[chromedp.Void]) int {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.tab, harness.Patience)
	defer cancel()
	response, err := chromedp.RunResponse(ctx, steps...)
	if err != nil {
		b.t.Fatalf("Chromium: %v\nits console: %s", err, b.Console())
	}
	return int(response.Status)
}

// Open goes to a URL.
func (b *Browser) Open(url string) int {
	b.t.Helper()
	return b.Load(chromedp.Navigate(url))
}

// Follow clicks the link or button that the CSS selector finds, and waits for the next page.
func (b *Browser) Follow(selector string) int {
	b.t.Helper()
	return b.Load(chromedp.Click(chromedp.CSS(selector)))
}

// SignIn fills in the login page and sends it, by keyboard alone.
func (b *Browser) SignIn(account harness.Account) int {
	b.t.Helper()
	Run(b, chromedp.Poll[bool](`document.activeElement.matches("input")`, chromedp.WithPollingTimeout(harness.Patience)))
	if Run(b, chromedp.Evaluate[string](`document.activeElement.id`)) == "username" {
		b.Do(chromedp.KeyEvent(account.Name + "\t"))
	}
	b.Do(chromedp.KeyEvent(account.Password))
	return b.Load(chromedp.KeyEvent("\r"))
}

// URL returns where the tab is.
func (b *Browser) URL() string {
	b.t.Helper()
	return Run(b, chromedp.Location())
}

// Text returns all that the page says.
func (b *Browser) Text() string {
	b.t.Helper()
	return Run(b, chromedp.Evaluate[string](`document.body.innerText`))
}

// WantText fails the test unless the page says each of the phrases.
func (b *Browser) WantText(phrases ...string) {
	b.t.Helper()
	text := b.Text()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			b.t.Errorf("%s does not say %q:\n%s", b.URL(), phrase, text)
		}
	}
}

// Console returns what the browser has logged so far.
func (b *Browser) Console() string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return strings.Join(b.console, "\n")
}

const faults = `[
	document.styleSheets[0]?.cssRules.length ? "" : "has no stylesheet",
	document.documentElement.scrollWidth > document.documentElement.clientWidth ? "scrolls sideways" : "",
	...[...document.querySelectorAll("input:not([type=hidden]), select, textarea")]
		.map(field => field.labels.length || field.ariaLabel ? "" : "has no label for " + field.name),
].filter(Boolean)`

// Inspect checks at a phone's width and a desktop's that the page is styled, fits and labels its fields.
func (b *Browser) Inspect(name string) {
	b.t.Helper()
	for _, screen := range []struct {
		name    string
		emulate chromedp.Action[chromedp.Void]
	}{{"phone", phone}, {"desktop", desktop}} {
		b.Do(screen.emulate)
		for _, fault := range Run(b, chromedp.Evaluate[[]string](faults)) {
			b.t.Errorf("on a %s, the page %s %s", screen.name, name, fault)
		}
		if dir := os.Getenv("SCREENSHOTS"); dir != "" {
			if err := os.WriteFile(filepath.Join(dir, name+"-"+screen.name+".png"), Run(b, chromedp.FullScreenshot(100)), 0o600); err != nil {
				b.t.Fatal(err)
			}
		}
	}
}
