package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"

	"go.yaml.in/yaml/v3"
)

func parseYAML(content []byte, blanks *blankCheck) (keys table, err error) {
	var root, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(content))
	if err := decoder.Decode(&root); errors.Is(err, io.EOF) {
		return keys, nil // only comments
	} else if err != nil {
		return keys, blameTab(content, err)
	}
	if err := decoder.Decode(&second); err == nil && !isNull(second.Content[0]) {
		return keys, fmt.Errorf("line %d: a second document starts here: remove the ---", second.Line)
	} else if err != nil && !errors.Is(err, io.EOF) {
		return keys, err
	}
	top := root.Content[0]
	if top.Kind != yaml.MappingNode && !isNull(top) {
		return keys, errNotSettings
	}
	keepAsWritten(top)
	err = root.Decode(&keys)
	if mistakes, ok := errors.AsType[*yaml.TypeError](err); ok {
		return keys, errors.New(mistakes.Errors[0])
	}
	blanks.walkYAML(top, nil)
	return keys, err
}

func isNull(n *yaml.Node) bool { return n.ShortTag() == "!!null" }

var tabIndent = regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`)

// blameTab replaces the parser's error, which seldom names a tab or its line.
func blameTab(content []byte, err error) error {
	at := tabIndent.FindIndex(content)
	if at == nil {
		return err
	}
	return fmt.Errorf("line %d is indented with a tab, which YAML forbids: use spaces", lineAfter(content[:at[0]]))
}

// keepAsWritten stops YAML from guessing types, which would turn room 007 into
// 7 and 1.10 into 1.1. The setting that receives a value knows its type.
func keepAsWritten(n *yaml.Node) {
	if n.Kind == yaml.ScalarNode && !isNull(n) && n.ShortTag() != "!!merge" {
		n.Tag = "!!str"
	}
	for _, child := range n.Content {
		keepAsWritten(child)
	}
}

func (b *blankCheck) walkYAML(n *yaml.Node, at path) {
	for i, child := range n.Content {
		step, line := item(i), child.Line
		if n.Kind == yaml.MappingNode {
			if i%2 == 0 {
				continue
			}
			step, line = "."+n.Content[i-1].Value, n.Content[i-1].Line
		}
		if isNull(child) {
			b.note(append(at, step), line)
		}
		b.walkYAML(child, append(at, step))
	}
}
