package config

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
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
// Fields are matched by name or by a `mapstructure:"min-off"` tag, ignoring
// case and - against _. Keys of a map keep their case and their dots. Durations
// and encoding.TextUnmarshalers are read from text; a pointer stays nil when
// its key is absent. An unknown key or a bad value is an error that names it.
func Section[T any](cmd *cobra.Command, key string, target *T) {
	// A hidden flag carries it, so that it belongs to cmd like any other setting.
	cmd.Flags().VarPF(&section{decode: func(value node) error {
		return decodeSection(key, value, target)
	}}, key, "", "").Hidden = true
}

type section struct{ decode func(node) error }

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
	var seen mapstructure.Metadata
	decoder, err := mapstructure.NewDecoder(&mapstructure.DecoderConfig{
		Result:     target,
		Metadata:   &seen,
		DecodeHook: convertScalar,
		MatchName:  func(key, field string) bool { return canonical(key) == canonical(field) },
	})
	if err != nil {
		return err
	}
	err = decoder.Decode(value)
	if first, ok := errors.AsType[*mapstructure.DecodeError](err); ok {
		return fmt.Errorf("%s: %w", pathIn(key, first.Name()), first.Unwrap())
	}
	if err == nil && len(seen.Unused) > 0 {
		return fmt.Errorf("unknown key %q", pathIn(key, slices.Min(seen.Unused)))
	}
	return err
}

// pathIn gives a place in a section its full name, such as rooms[2].low.
func pathIn(key, path string) string {
	if path == "" || strings.HasPrefix(path, "[") {
		return key + path
	}
	return key + "." + path
}

// convertScalar reads a scalar by the same rules as a flag of the wanted type.
func convertScalar(_, wanted reflect.Type, value node) (node, error) {
	written, ok := scalar(value)
	if !ok {
		return value, nil
	}
	result := reflect.New(wanted)
	if custom, ok := result.Interface().(encoding.TextUnmarshaler); ok {
		if err := custom.UnmarshalText([]byte(written)); err != nil {
			return nil, badValue("", written, err)
		}
		return result.Elem().Interface(), nil
	}
	kind := wanted.Kind().String()
	if wanted == reflect.TypeFor[time.Duration]() {
		kind = "duration"
	}
	var err error
	switch kind {
	case "ptr", "interface":
		return value, nil
	case "slice":
		return nil, fmt.Errorf("bad value %q: want a list", written)
	case "struct", "map":
		return nil, fmt.Errorf("bad value %q: want keys with values", written)
	case "duration":
		*result.Interface().(*time.Duration), err = time.ParseDuration(tidy(kind, written))
	case "string":
		return written, nil
	default:
		if strings.TrimSpace(written) == "" { // which WeakDecode would take for zero
			return nil, badValue(kind, written, errors.New("it is empty"))
		}
		if err := checkFinite(kind, written); err != nil {
			return nil, err
		}
		err = mapstructure.WeakDecode(tidy(kind, written), result.Interface())
	}
	if err != nil {
		return nil, badValue(kind, written, err)
	}
	return result.Elem().Interface(), nil
}
