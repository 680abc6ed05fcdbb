package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// A path leads to a node, by steps such as ".rooms" and "[2]".
type path []string

func item(i int) string { return fmt.Sprintf("[%d]", i) }

// A blankCheck is told of each key or item that has no value, and keeps the first that needs one.
type blankCheck struct {
	settings map[string]*pflag.Flag
	err      error
}

func (b *blankCheck) note(at path, line int) {
	if b.err == nil && !mayBeBlank(b.settings[keyAt(at[0])], at) {
		b.err = fmt.Errorf("line %d: %q has no value: give it one, or remove it", line, strings.Join(at, "")[1:])
	}
}

func keyAt(step string) string { return canonical(strings.TrimPrefix(step, ".")) }

// neverBlank has the text settings whose empty default stands for a choice, such as
// mode auto, or turns off a protection.
var neverBlank = []string{"mode", "combine", "users", "tls-client-ca", "nats-ca", "mosquitto-acl"}

// mayBeBlank reports whether a blank hides no default: it is text that is empty
// anyway, or a list at the top level, whose items may all be commented out.
func mayBeBlank(flag *pflag.Flag, at path) bool {
	if flag == nil || slices.Contains(neverBlank, keyAt(at[len(at)-1])) {
		return false
	}
	if len(at) == 1 {
		return isList(flag) || flag.Value.Type() == "string" && flag.DefValue == ""
	}
	section, ok := sectionOf(flag)
	return ok && isTextField(section.shape, at[1:])
}

func isTextField(shape reflect.Type, at path) bool {
	switch {
	case len(at) == 0:
		return false
	case at[0] == ".<<": // a YAML merge
		return isTextField(shape, at[1:])
	case shape.Kind() == reflect.Slice:
		return isTextField(shape.Elem(), at[1:])
	case shape.Kind() == reflect.Struct:
		field, known := fieldsOf(shape)[keyAt(at[0])]
		return known && (len(at) == 1 && field == reflect.TypeFor[string]() || isTextField(field, at[1:]))
	}
	return false
}
