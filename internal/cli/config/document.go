package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"go.yaml.in/yaml/v3"

	"github.com/pipit-iot/pipit/internal/text"
)

const maxDocumentSize = 4 << 20

// A node is part of a parsed file, in the untyped form that viper and
// mapstructure work on: nil, a scalar, a []node or a table.
type (
	node  = any
	table = map[string]node
)

var errNotSettings = errors.New("want keys with values at the top level")

// readDocument also reports whether it had to guess at the file's code page.
func readDocument(path string) (document table, guessed bool, err error) {
	content, err := readText(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, false, pathErr.Err // the caller names the file
	}
	if guessed = !utf8.Valid(content); guessed && err == nil {
		content, err = io.ReadAll(text.NewReader(bytes.NewReader(content)))
	}
	if err != nil {
		return nil, false, err
	}
	document, err = parseDocument(filepath.Ext(path), content)
	// Text copied from a web page looks right and is not.
	if before, _, found := bytes.Cut(content, []byte("\u00a0")); found && err != nil {
		err = fmt.Errorf("%w; line %d has a no-break space: type a plain one", err, 1+bytes.Count(before, []byte("\n")))
	}
	return document, guessed, err
}

func readText(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(text.NewVerbatimReader(file), maxDocumentSize+1))
	if len(content) > maxDocumentSize {
		return nil, fmt.Errorf("larger than %s: is it the right file?", Size(maxDocumentSize))
	}
	return content, err
}

var tomlStart = regexp.MustCompile(`\A(\s|#.*\n)*(\[|[\w-]+\s*=)`)

// parseDocument goes by the extension, or by the content for names such as pipit.conf.
func parseDocument(extension string, content []byte) (table, error) {
	content = []byte(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(content)))
	if len(bytes.TrimSpace(content)) == 0 {
		return nil, nil
	}
	switch strings.ToLower(extension) {
	case ".yaml", ".yml":
		return parseYAML(content)
	case ".json":
		return parseJSON(content)
	case ".toml":
		return parseTOML(content)
	}
	switch {
	case json.Valid(content):
		return parseJSON(content)
	case tomlStart.Match(content):
		return parseTOML(content)
	}
	return parseYAML(content)
}

func parseTOML(content []byte) (document table, err error) {
	err = toml.Unmarshal(content, &document)
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		return nil, fmt.Errorf("line %d: %w", line, err)
	}
	return document, err
}

func parseJSON(content []byte) (document table, err error) {
	// Unmarshal checks the whole file, but only a Decoder keeps numbers as written.
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(content, new(json.RawMessage))); ok {
		return nil, fmt.Errorf("line %d: %w", 1+bytes.Count(content[:syntax.Offset], []byte("\n")), syntax)
	}
	decoder := json.NewDecoder(bytes.NewReader(content))
	decoder.UseNumber()
	if decoder.Decode(&document) != nil {
		return nil, errNotSettings
	}
	return document, checkUniqueKeys(json.NewDecoder(bytes.NewReader(content)))
}

// checkUniqueKeys walks one valid JSON value. YAML and TOML refuse a repeated
// key, but encoding/json would silently keep the last.
func checkUniqueKeys(decoder *json.Decoder) error {
	decoder.UseNumber()
	opening, err := decoder.Token()
	if _, nested := opening.(json.Delim); !nested {
		return err
	}
	seen := map[json.Token]bool{}
	for decoder.More() {
		if opening == json.Delim('{') {
			key, err := decoder.Token()
			if err != nil {
				return err
			}
			if seen[key] {
				return fmt.Errorf("key %q is there twice: keep one", key)
			}
			seen[key] = true
		}
		if err := checkUniqueKeys(decoder); err != nil {
			return err
		}
	}
	_, err = decoder.Token()
	return err
}

func parseYAML(content []byte) (table, error) {
	var root, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(content))
	if err := decoder.Decode(&root); errors.Is(err, io.EOF) {
		return nil, nil // only comments
	} else if err != nil {
		return nil, blameTab(content, err)
	}
	if err := decoder.Decode(&second); err == nil && second.Content[0].ShortTag() != "!!null" {
		return nil, fmt.Errorf("line %d: a second document starts here: remove the ---", second.Line)
	} else if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if top := root.Content[0]; top.Kind != yaml.MappingNode && top.ShortTag() != "!!null" {
		return nil, errNotSettings
	}
	keepAsWritten(&root)
	var document table
	err := root.Decode(&document)
	if mistakes, ok := errors.AsType[*yaml.TypeError](err); ok {
		return nil, errors.New(mistakes.Errors[0])
	}
	return document, err
}

var tabIndent = regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`)

// blameTab replaces the parser's error, which seldom names a tab or its line.
func blameTab(content []byte, err error) error {
	at := tabIndent.FindIndex(content)
	if at == nil {
		return err
	}
	return fmt.Errorf("line %d is indented with a tab, which YAML forbids: use spaces", 1+bytes.Count(content[:at[0]], []byte("\n")))
}

// keepAsWritten stops YAML from guessing types, which would turn room 007 into
// 7 and 1.10 into 1.1. The setting that receives a value knows its type.
func keepAsWritten(n *yaml.Node) {
	if n.Kind == yaml.ScalarNode && n.ShortTag() != "!!null" && n.ShortTag() != "!!merge" {
		n.Tag = "!!str"
	}
	for _, child := range n.Content {
		keepAsWritten(child)
	}
}
