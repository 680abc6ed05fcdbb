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

	"github.com/pipit-iot/pipit/internal/text"
)

const maxDocumentSize = 4 << 20

// A node is part of a parsed file, in the untyped form that viper and
// mapstructure work on: nil, a scalar, a []node or a table.
type (
	node  = any
	table = map[string]node
)

// A document is a parsed file.
type document struct {
	keys table
	// Of the places with no value, those at the top level and the first below it.
	blankKeys   []blank
	blankInside *blank
}

// A blank is a key or an item that has no value.
type blank struct {
	name string // such as rooms[2].low
	line int
}

func (b blank) Error() string {
	return fmt.Sprintf("line %d: %q has no value: give it one, or remove it", b.line, b.name)
}

// A path leads to a node, by steps such as ".rooms" and "[2]".
type path []string

func item(i int) string { return fmt.Sprintf("[%d]", i) }

func (d *document) note(at path, line int) {
	if len(at) == 1 {
		d.blankKeys = append(d.blankKeys, blank{at[0][1:], line})
	} else if d.blankInside == nil {
		d.blankInside = &blank{strings.Join(at, "")[1:], line}
	}
}

// lineAfter returns the number of the line in which the start of a file ends.
func lineAfter(start []byte) int { return 1 + bytes.Count(start, []byte("\n")) }

var errNotSettings = errors.New("want keys with values at the top level")

// readDocument also reports whether it had to guess at the file's code page.
func readDocument(path string) (d document, guessed bool, err error) {
	content, err := readText(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return d, false, pathErr.Err // the caller names the file
	}
	if guessed = !utf8.Valid(content); guessed && err == nil {
		content, err = io.ReadAll(text.NewReader(bytes.NewReader(content)))
	}
	if err != nil {
		return d, false, err
	}
	d, err = parseDocument(filepath.Ext(path), content)
	// Text copied from a web page looks right and is not.
	if before, _, found := bytes.Cut(content, []byte("\u00a0")); found && err != nil {
		err = fmt.Errorf("%w; line %d has a no-break space: type a plain one", err, lineAfter(before))
	}
	if bytes.HasPrefix(content, []byte("```")) && err != nil {
		err = fmt.Errorf("%w; line 1 opens a Markdown code block: remove the ``` lines", err)
	}
	return d, guessed, err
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
func parseDocument(extension string, content []byte) (document, error) {
	content = []byte(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(content)))
	if len(bytes.TrimSpace(content)) == 0 {
		return document{}, nil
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
