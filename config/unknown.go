package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

var namePart = regexp.MustCompile(`^[\w.-]{0,80}`)

// shownName cuts a name where it stops looking like one: a slip such as "password:hunter2" makes
// the secret a part of its key.
func shownName(name string) string {
	if part := namePart.FindString(name); part != name {
		return part + "..."
	}
	return name
}

// unknown describes an unknown name, with the nearest known one if that is near enough to be meant.
func unknown(name string, known []string) error {
	name = strings.ToLower(namePart.FindString(name))
	nearest, least := "", len(strings.TrimPrefix(name, strings.ToLower(variablePrefix)))/2+1
	for _, candidate := range slices.Sorted(slices.Values(known)) {
		distance := editDistance(name, strings.ToLower(candidate))
		if strings.HasSuffix(candidate, "."+name) { // the right key, outside its section
			distance = 1
		}
		if distance < least {
			nearest, least = candidate, distance
		}
	}
	if nearest == "" {
		return errors.New("unknown setting")
	}
	return fmt.Errorf("unknown setting; did you mean %s?", nearest)
}

// editDistance is the Levenshtein distance in bytes.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
