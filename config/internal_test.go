package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/viper"
)

func TestEverySettingIsDocumentedWithItsDefault(t *testing.T) {
	paths, err := filepath.Glob("../docs/*.md")
	if err != nil {
		t.Fatal(err)
	}
	var pages []byte
	for _, path := range paths {
		page, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		pages = append(pages, page...)
	}
	for _, s := range new(Config).settings() {
		row := "\n| `" + s.key + "` |"
		if s.fallback != "" {
			row += " `" + s.fallback + "` |"
		}
		if !strings.Contains(string(pages), row) {
			t.Errorf("no page in docs has the row %q", row)
		}
	}
}

// Whatever a file holds, its errors cannot drive the terminal on which they are shown.
func FuzzSettingsFile(f *testing.F) {
	f.Add("log: &a {level: info}\nhttp: {<<: *a, cors.origins: [a]}\n")
	f.Add(`{"log": {"level": 1, "\u001b": {"a": null}}}`)
	f.Add("[log]\nlevel = 2026-01-01\n")
	f.Add("\"\\u001b\" = 1\n\"\\u001b\" = 2\n")
	f.Fuzz(func(t *testing.T, text string) {
		for _, decode := range []func(string) (map[string]any, error){decodeYAML, decodeTOML, decodeJSON} {
			tree, err := decode(text)
			l := &loader{values: viper.New(), sources: map[string]string{}, faults: []error{err}}
			l.kinds = map[string]kind{"log.level": kindText, "http.cors.origins": kindList}
			l.addSection("file", "", tree)
			for _, fault := range l.faults {
				if fault != nil && strings.Contains(fault.Error(), "\x1b") {
					t.Errorf("the error %q holds an escape", fault)
				}
			}
		}
	})
}
