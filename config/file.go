package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/viper"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFileBytes = 1 << 20

// readText reads a file in UTF-8, or in UTF-16 with a byte-order mark.
func readText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxFileBytes {
		return "", fmt.Errorf("the file is larger than %d bytes", maxFileBytes)
	}
	data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return "", err
	}
	// The decoder marks broken UTF-16 with RuneError, and UTF-16 without its mark shows as NULs.
	if at := bytes.IndexFunc(data, func(r rune) bool { return r == utf8.RuneError || r == 0 }); at >= 0 {
		return "", fmt.Errorf("line %d is not UTF-8 text; save the file as UTF-8", lineAt(string(data), at))
	}
	return string(data), nil
}

func lineAt(text string, offset int) int {
	return 1 + strings.Count(text[:min(offset, len(text))], "\n")
}

// readFile decodes a settings file. The parsers' own errors can quote a secret, so only those
// that are known not to are passed on.
func readFile(path string) (map[string]any, error) {
	decode, ok := map[string]func(string) (map[string]any, error){
		".yaml": decodeYAML, ".yml": decodeYAML, ".toml": decodeTOML, ".json": decodeJSON,
	}[strings.ToLower(filepath.Ext(path))]
	if !ok {
		return nil, errors.New("the name must end in .yaml, .yml, .toml or .json")
	}
	text, err := readText(path)
	if err != nil || strings.TrimSpace(text) == "" {
		return nil, err
	}
	return decode(text)
}

// decodeJSON, unlike viper's decoder, refuses a repeated name.
func decodeJSON(text string) (map[string]any, error) {
	var tree map[string]any
	err := json.Unmarshal([]byte(text), &tree)
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		line := lineAt(text, int(syntax.ByteOffset))
		if errors.Is(err, jsontext.ErrDuplicateName) {
			return nil, fmt.Errorf("line %d: %s is set twice", line, shownName(syntax.JSONPointer.LastToken()))
		}
		return nil, fmt.Errorf("line %d is not valid JSON, which has double quotes, no comments and no trailing commas", line)
	}
	if err != nil {
		return nil, errors.New("the file must hold one JSON object, with no number out of range")
	}
	return tree, nil
}

func decodeTOML(text string) (map[string]any, error) {
	decoder, err := viper.NewCodecRegistry().Decoder("toml")
	if err != nil {
		return nil, err
	}
	tree := map[string]any{}
	err = decoder.Decode([]byte(text), tree)
	var syntax interface{ Position() (line, column int) }
	if errors.As(err, &syntax) {
		line, column := syntax.Position()
		return nil, fmt.Errorf("line %d, column %d is not valid TOML, which has text and durations in quotes", line, column)
	}
	if err != nil {
		return nil, fmt.Errorf("not valid TOML: %q", err.Error()) // It names a repeated key or table.
	}
	return tree, nil
}

// decodeYAML, unlike viper's decoder, keeps every value as it is spelled: 0123 is not 83.
func decodeYAML(text string) (map[string]any, error) {
	var tree map[string]any
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return tree, nil
		case err != nil && strings.Contains(err.Error(), "unknown anchor"):
			return nil, errors.New("a value starts with * and names no anchor; put it in quotes")
		case err != nil:
			return nil, err
		}
		root := document.Content[0]
		switch {
		case root.Tag == "!!null":
			continue
		case tree != nil:
			return nil, fmt.Errorf("line %d starts a second YAML document", document.Line)
		case root.Kind != yaml.MappingNode:
			return nil, fmt.Errorf("line %d: expected `key: value`, with a space after the colon", root.Line)
		}
		if err := keepSpelling(root); err != nil {
			return nil, err
		}
		if err := root.Decode(&tree); err != nil {
			return nil, err
		}
	}
}

// keepSpelling marks the scalars as strings, and refuses those whose first word YAML would drop.
func keepSpelling(node *yaml.Node) error {
	tagged := node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str"
	anchored := node.Kind == yaml.ScalarNode && node.Anchor != ""
	emptyBlock := node.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0 && node.Value == ""
	if tagged || anchored || emptyBlock {
		return fmt.Errorf("line %d: a value that starts with !, &, | or > must be in quotes", node.Line)
	}
	if node.Kind == yaml.ScalarNode && node.Tag != "!!null" && node.Tag != "!!merge" {
		node.Tag = "!!str"
	}
	for i, child := range node.Content {
		if node.Kind == yaml.MappingNode && i%2 == 0 && child.Kind != yaml.ScalarNode {
			return fmt.Errorf("line %d: a value that starts with { or [ must be in quotes", child.Line)
		}
		if err := keepSpelling(child); err != nil {
			return err
		}
	}
	return nil
}
