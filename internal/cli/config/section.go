package config

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/go-viper/mapstructure/v2"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Section declares a structured setting that only the file can hold, such as a
// list of rooms, and has it decoded into target before the command runs.
//
// The key min-off is the field MinOff, or one with a `mapstructure:"min-off"` tag,
// ignoring case and - against _. Lists and structs nest to any depth. Keys of a
// map keep their case and their dots. Durations and encoding.TextUnmarshalers are
// read from text; a pointer stays nil when its key is absent. An unknown key, a
// bad value, or a missing one that is not text, is an error that names it.
func Section[T any](cmd *cobra.Command, key string, target *T) {
	// A hidden flag carries it, so that it belongs to cmd like any other setting.
	cmd.Flags().VarPF(&section{shape: reflect.TypeFor[T](), decode: func(value node) error {
		return decodeSection(key, value, target)
	}}, key, "", "").Hidden = true
}

type section struct {
	shape  reflect.Type
	decode func(node) error
}

func (*section) String() string   { return "" }
func (*section) Type() string     { return "section" }
func (*section) Set(string) error { return errors.New("this belongs in the settings file") }

func sectionOf(flag *pflag.Flag) (*section, bool) {
	if flag == nil {
		return nil, false
	}
	s, ok := flag.Value.(*section)
	return s, ok
}

func decodeSection[T any](key string, value node, target *T) error {
	decoder, err := mapstructure.NewDecoder(&mapstructure.DecoderConfig{
		Result:     target,
		Squash:     true,
		DecodeHook: convert,
		MatchName:  func(key, field string) bool { return canonical(key) == keyOf(field) },
	})
	if err != nil {
		return err
	}
	err = decoder.Decode(value)
	first, ok := errors.AsType[*mapstructure.DecodeError](err)
	if !ok {
		return err
	}
	place := pathIn(key, first.Name())
	if stray, ok := errors.AsType[strayKey](first); ok {
		return unknownKey(place+".", stray.key, stray.known)
	}
	return fmt.Errorf("%s: %w", place, first.Unwrap())
}

var (
	wordStart  = regexp.MustCompile(`([a-z\d])([A-Z])`)
	stepOfPath = regexp.MustCompile(`\[[^\]]*\]|[^.\[]+`)
)

// keyOf spells the field WarmWithin as warm-within.
func keyOf(field string) string { return canonical(wordStart.ReplaceAllString(field, "$1-$2")) }

// pathIn gives a place in a section its full name, such as rooms[2].low.
func pathIn(key, fields string) string {
	if fields != "" && !strings.HasPrefix(fields, "[") {
		key += "."
	}
	return key + stepOfPath.ReplaceAllStringFunc(fields, func(step string) string {
		if strings.HasPrefix(step, "[") {
			return step
		}
		return keyOf(step)
	})
}

// A strayKey is an unknown key whose place is yet to be named.
type strayKey struct {
	key   string
	known []string
}

func (s strayKey) Error() string { return unknownKey("", s.key, s.known).Error() }

// fieldsOf returns the types of a struct's fields, by their keys.
func fieldsOf(shape reflect.Type) map[string]reflect.Type {
	fields := map[string]reflect.Type{}
	for _, field := range reflect.VisibleFields(shape) {
		if tag, _, _ := strings.Cut(field.Tag.Get("mapstructure"), ","); field.IsExported() && !field.Anonymous {
			fields[keyOf(cmp.Or(tag, field.Name))] = field.Type
		}
	}
	return fields
}

// checkKeys makes sure that each key has a field of its own.
func checkKeys(keys table, wanted reflect.Type) error {
	known := slices.Sorted(maps.Keys(fieldsOf(wanted)))
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if !slices.Contains(known, canonical(key)) {
			return strayKey{key, known}
		}
	}
	return checkSpellings(keys)
}

// convert checks that a node has the shape of the wanted type, and reads a scalar.
func convert(_, wanted reflect.Type, value node) (node, error) {
	kind := wanted.Kind().String()
	switch {
	case reflect.PointerTo(wanted).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
		kind = "text"
	case wanted == reflect.TypeFor[time.Duration]():
		kind = "duration"
	}
	written, isScalar := scalar(kind, value)
	keys, isTable := value.(table)
	_, isList := value.([]node)
	switch {
	case kind == "ptr", kind == "interface", kind == "slice" && isList, kind == "map" && isTable:
		return value, nil
	case kind == "struct" && isTable:
		return value, checkKeys(keys, wanted)
	case kind == "slice" && isScalar:
		return nil, fmt.Errorf("bad value %q: want a list", written)
	case kind == "slice":
		return nil, errors.New("want a list: in YAML, begin each item with a dash")
	case (kind == "struct" || kind == "map") && isScalar:
		return nil, fmt.Errorf("bad value %q: want keys with values", written)
	case kind == "struct", kind == "map":
		return nil, errors.New("want keys with values")
	case !isScalar:
		return nil, errNested
	}
	return convertScalar(kind, written, reflect.New(wanted))
}

// convertScalar fills result by the same rules as a flag of that kind.
func convertScalar(kind, written string, result reflect.Value) (node, error) {
	var err error
	switch target := result.Interface().(type) {
	case encoding.TextUnmarshaler:
		err = target.UnmarshalText([]byte(written))
	case *time.Duration:
		*target, err = time.ParseDuration(tidy(kind, written))
	default:
		if kind != "string" && strings.TrimSpace(written) == "" { // which WeakDecode would take for zero
			return nil, badValue(kind, written, errors.New("it is empty"))
		}
		if err := checkFinite(kind, written); err != nil {
			return nil, err
		}
		err = mapstructure.WeakDecode(tidy(kind, written), target)
	}
	if err != nil {
		return nil, badValue(kind, written, err)
	}
	return result.Elem().Interface(), nil
}
