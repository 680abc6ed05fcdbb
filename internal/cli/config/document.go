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

// lineAfter returns the number of the line in which the start of a file ends.
func lineAfter(start []byte) int { return 1 + bytes.Count(start, []byte("\n")) }

var errNotSettings = errors.New("want keys with values at the top level")

// readDocument also reports whether it had to guess at the file's code page.
func readDocument(path string, blanks *blankCheck) (keys table, guessed bool, err error) {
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
	keys, err = parseDocument(filepath.Ext(path), content, blanks)
	// Text copied from a web page looks right and is not.
	if before, _, found := bytes.Cut(content, []byte("\u00a0")); found && err != nil {
		err = fmt.Errorf("%w; line %d has a no-break space: type a plain one", err, lineAfter(before))
	}
	if bytes.HasPrefix(content, []byte("```")) && err != nil {
		err = fmt.Errorf("%w; line 1 opens a Markdown code block: remove the ``` lines", err)
	}
	return keys, guessed, err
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
func parseDocument(extension string, content []byte, blanks *blankCheck) (table, error) {
	content = []byte(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(content)))
	if len(bytes.TrimSpace(content)) == 0 {
		return nil, nil
	}
	switch strings.ToLower(extension) {
	case ".yaml", ".yml":
		return parseYAML(content, blanks)
	case ".json":
		return parseJSON(content, blanks)
	case ".toml":
		return parseTOML(content)
	}
	switch {
	case json.Valid(content):
		return parseJSON(content, blanks)
	case tomlStart.Match(content):
		return parseTOML(content)
	}
	return parseYAML(content, blanks)
}
