package config

import (
	"errors"
	"fmt"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// A literal is a TOML number or date, which a setting that wants text takes as it
// was written: room 1.10 is not room 1.1.
type literal struct {
	written string
	value   node
}

func parseTOML(content []byte) (keys table, err error) {
	err = toml.Unmarshal(content, &keys)
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		return keys, fmt.Errorf("line %d: %w", line, err)
	} else if err != nil {
		return keys, err
	}
	var written table
	err = toml.Unmarshal(quoteLiterals(content), &written)
	if err == nil {
		withLiterals(keys, written)
	}
	return keys, err
}

// quoteLiterals turns the numbers and dates of a valid file into strings.
func quoteLiterals(content []byte) (quoted []byte) {
	var parser unstable.Parser
	var copied uint32
	var visit func(*unstable.Node)
	visit = func(n *unstable.Node) {
		switch n.Kind {
		case unstable.Integer, unstable.Float, unstable.DateTime, unstable.LocalDateTime, unstable.LocalDate, unstable.LocalTime:
			at := parser.Range(n.Data)
			quoted = fmt.Appendf(quoted, "%s'%s'", content[copied:at.Offset], n.Data)
			copied = at.Offset + at.Length
		default:
			for children := n.Children(); children.Next(); {
				visit(children.Node())
			}
		}
	}
	for parser.Reset(content); parser.NextExpression(); {
		visit(parser.Expression())
	}
	return append(quoted, content[copied:]...)
}

// withLiterals pairs each value with its text in written, which has the same shape.
func withLiterals(value, written node) node {
	switch written := written.(type) {
	case table:
		keys, _ := value.(table)
		for key := range keys {
			keys[key] = withLiterals(keys[key], written[key])
		}
	case []node:
		items, _ := value.([]node)
		for i := range items {
			items[i] = withLiterals(items[i], written[i])
		}
	case string:
		if value != written {
			return literal{written, value}
		}
	}
	return value
}
