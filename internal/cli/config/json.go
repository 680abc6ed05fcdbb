package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

func parseJSON(content []byte, blanks *blankCheck) (keys table, err error) {
	// Unmarshal checks the whole file, but only a Decoder keeps numbers as written.
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(content, new(json.RawMessage))); ok {
		return keys, fmt.Errorf("line %d: %w", lineAfter(content[:syntax.Offset]), syntax)
	}
	if newJSONWalk(content, blanks).Decode(&keys) != nil {
		return keys, errNotSettings
	}
	err = newJSONWalk(content, blanks).value(nil)
	return keys, err
}

// A jsonWalk finds what encoding/json passes over in silence: a null, and a
// repeated key, which YAML and TOML refuse.
type jsonWalk struct {
	*json.Decoder
	blanks  *blankCheck
	content []byte
	counted int64 // how much of content has been counted into line
	line    int
}

func newJSONWalk(content []byte, blanks *blankCheck) *jsonWalk {
	w := &jsonWalk{Decoder: json.NewDecoder(bytes.NewReader(content)), blanks: blanks, content: content, line: 1}
	w.UseNumber()
	return w
}

func (w *jsonWalk) value(at path) error {
	opening, err := w.Token()
	w.line += lineAfter(w.content[w.counted:w.InputOffset()]) - 1
	w.counted = w.InputOffset()
	if opening == nil && len(at) > 0 {
		w.blanks.note(at, w.line)
	}
	if _, nested := opening.(json.Delim); !nested {
		return err
	}
	seen := map[json.Token]bool{}
	for i := 0; w.More(); i++ {
		step := item(i)
		if opening == json.Delim('{') {
			key, err := w.Token()
			if err != nil {
				return err
			}
			if seen[key] {
				return fmt.Errorf("key %q is there twice: keep one", key)
			}
			step, seen[key] = fmt.Sprint(".", key), true
		}
		if err := w.value(append(at, step)); err != nil {
			return err
		}
	}
	_, err = w.Token()
	return err
}
