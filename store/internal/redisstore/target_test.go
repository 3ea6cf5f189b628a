package redisstore

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
)

func TestURLs(t *testing.T) {
	for text, want := range map[string]string{
		"redis://h":                        `[h:6379] "" 0 "" "" false`,
		"rediss://u:p%40@[::1]:7/3":        `[[::1]:7] "" 3 "u" "p@" true`,
		"redis+sentinel://:a,b@h,i:1/main": `[h:26379 i:1] "main" 0 "" "a,b" false`,
		"rediss+sentinel://h/main/4":       `[h:26379] "main" 4 "" "" true`,
		"redis+cluster://u:p@h:1,[::1],i/": `[h:1 [::1]:6379 i:6379] "" 0 "u" "p" false`,
	} {
		got, err := parseURL(text)
		c := &got.client
		if shown := fmt.Sprintf("%v %q %d %q %q %v", got.seeds, got.primaryName, c.DB, c.Username, c.Password, c.TLSConfig != nil); shown != want || err != nil {
			t.Errorf("%s = %s, %v; want %s", text, shown, err, want)
		}
	}
}

func TestAURLTakesNoOptions(t *testing.T) {
	if _, err := parseURL("rediss://h?skip_verify=true"); err == nil || !strings.Contains(err.Error(), "no options") {
		t.Errorf("got the error %v", err)
	}
}

func FuzzURL(f *testing.F) {
	for _, seed := range []string{"", "h,i/name/1", "p@h:1", "/?#@,[%"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for mode := range urlForms {
			scheme := "redis" + string(mode) + "://"
			if _, err := parseURL(scheme + ":hunter2" + text); err != nil && strings.Contains(err.Error(), "hunter2") {
				t.Errorf("the error shows the password: %v", err)
			}
			path := map[bool]string{true: "/name"}[mode == sentinel]
			if got, err := parseURL(scheme + url.UserPassword("u", text).String() + "@h" + path); err != nil || got.client.Password != text {
				t.Errorf("the password %q came back as %q, %v", text, got.client.Password, err)
			}
		}
	})
}
