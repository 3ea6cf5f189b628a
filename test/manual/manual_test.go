// Package manual_test runs the README's commands, and follows the manual's links.
package manual_test

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/credence/credence/test/internal/harness"
)

const root = "../.."

func TestMain(m *testing.M) { harness.Main(m) }

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func shell(t *testing.T, dir, script string, env ...string) string {
	t.Helper()
	command := exec.CommandContext(harness.Context(t), "bash", "-ec", script)
	command.Dir, command.Env = dir, append([]string{"PATH=" + os.Getenv("PATH")}, env...)
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return string(output)
}

// TestReadme asks make what the first block would do, since it is running within it, and then
// starts that server on free ports and runs the second block as printed.
func TestReadme(t *testing.T) {
	readme := read(t, filepath.Join(root, "README.md"))
	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(readme, -1)
	plan := shell(t, root, "make() { command make --dry-run \"$@\"; }\n"+blocks[0][1])
	if !strings.Contains(plan, "-o bin/credence ./cmd/credence\nbin/credence serve\n.ci/test\n") {
		t.Fatalf("make would run:\n%s", plan)
	}

	store, dir := harness.Embedded(t), t.TempDir()
	server := harness.Start(t, store, "admin.password=", "master_key=")
	if err := os.Symlink(filepath.Dir(harness.Binary(t)), filepath.Join(dir, "bin")); err != nil {
		t.Fatal(err)
	}
	output := shell(t, dir, strings.Replace(blocks[1][1], "the printed password", server.Admin.Password, 1), "CREDENCE_URL="+server.HTTPURL)
	if !regexp.MustCompile(`(?s)4711.*billie.*\$2a\$10\$`).MatchString(output) {
		t.Errorf("the commands printed no hash:\n%s", output)
	}
	read(t, filepath.Join(store.DataDir, "master.key"))
	console := regexp.MustCompile(`<http://127.0.0.1:8080(/\S*)>`).FindStringSubmatch(readme)[1]
	if page := server.HTTP(t, harness.Account{}, "GET", console, nil).Want(t, http.StatusOK); !strings.Contains(page.Body, `type="password"`) {
		t.Errorf("the console does not lead to the sign-in page:\n%s", page.Body)
	}
}

func anchors(page string) (all []string) {
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(page, -1) {
		words := regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading[1]), "")
		all = append(all, strings.ReplaceAll(words, " ", "-"))
	}
	return all
}

func TestLinksLeadSomewhere(t *testing.T) {
	pages, _ := filepath.Glob(filepath.Join(root, "docs", "*.md")) // the pattern is valid
	readme := filepath.Join(root, "README.md")
	for _, page := range pages {
		if !strings.Contains(read(t, readme), "(docs/"+filepath.Base(page)+")") {
			t.Errorf("the README does not list %s", page)
		}
	}
	for _, page := range append(pages, readme) {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)#?([^):]*)\)`).FindAllStringSubmatch(read(t, page), -1) {
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			if text, err := os.ReadFile(target); err != nil || link[2] != "" && !slices.Contains(anchors(string(text)), link[2]) {
				t.Errorf("%s: the link %s leads nowhere", page, link[0])
			}
		}
	}
}
