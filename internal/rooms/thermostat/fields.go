package thermostat

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A field is one value in a payload. A payload that is only a value is one
// field with no path.
type field struct {
	path          string // "AM2301.Temperature"
	parent, key   string // "AM2301" and "Temperature"; a key may itself hold dots
	value         string
	unit          Unit // what the payload says the value is in
	isTemperature bool
	senMLTime     float64 // of a SenML record, as RFC 8428 counts it
}

type fields []field

// Real devices stay far below these; they bound the work that one payload can cause.
const (
	maxDepth     = 16
	maxFields    = 1024
	maxPathBytes = 512
)

var errTooComplex = errors.New("too many or too deeply nested fields")

func parseFields(payload []byte) (fields, error) {
	if len(payload) > MaxReadingBytes {
		return nil, fmt.Errorf("%d bytes are too many for a reading", len(payload))
	}
	// Firmware written in C often sends the string's terminator too.
	payload = bytes.TrimSpace(bytes.Trim(payload, "\ufeff\x00"))
	if len(payload) == 0 || !strings.ContainsRune(`{["`, rune(payload[0])) {
		return fields{{value: string(payload)}}, nil
	}
	if !json.Valid(payload) {
		return nil, fmt.Errorf("%s is not valid JSON", quote(string(payload)))
	}
	decoder := json.NewDecoder(bytes.NewReader(payload))
	decoder.UseNumber()
	var all fields
	if err := all.collect(decoder, field{}, 0); err != nil {
		return nil, fmt.Errorf("cannot read the JSON: %w", err)
	}
	if records, ok := parseSenML(payload); ok {
		return append(all, records...), nil
	}
	all.markTemperatures()
	return all, nil
}

// collect appends the decoder's next value, or all that it contains. It walks
// tokens because decoding into a map would hide a key that occurs twice.
func (fs *fields) collect(decoder *json.Decoder, at field, depth int) error {
	if depth > maxDepth || len(*fs) >= maxFields || len(at.path) > maxPathBytes {
		return errTooComplex
	}
	token, err := decoder.Token()
	if err != nil {
		return err
	}
	opening, isContainer := token.(json.Delim)
	if !isContainer {
		at.value = "null"
		if token != nil {
			at.value = fmt.Sprint(token)
		}
		*fs = append(*fs, at)
		return nil
	}
	for i := 0; decoder.More(); i++ {
		key := strconv.Itoa(i)
		if opening == '{' {
			if token, err = decoder.Token(); err != nil {
				return err
			}
			key = fmt.Sprint(token)
		}
		if err := fs.collect(decoder, at.child(key), depth+1); err != nil {
			return err
		}
	}
	_, err = decoder.Token()
	return err
}

func (f field) child(key string) field {
	if f.path == "" {
		return field{path: key, key: key}
	}
	return field{path: f.path + "." + key, parent: f.path, key: key}
}

func (fs fields) where(keep func(field) bool) fields {
	var kept fields
	for _, f := range fs {
		if keep(f) {
			kept = append(kept, f)
		}
	}
	return kept
}

// lookUp returns the fields at path or, failing that, those whose path ends in it.
func (fs fields) lookUp(path string) fields {
	if exact := fs.where(func(f field) bool { return strings.EqualFold(f.path, path) }); exact != nil {
		return exact
	}
	tail := "." + strings.ToLower(path)
	return fs.where(func(f field) bool {
		return strings.EqualFold(f.key, path) || strings.HasSuffix(strings.ToLower(f.path), tail)
	})
}

// named returns the one field that a setting names.
func (fs fields) named(path string) (field, error) {
	switch found := fs.lookUp(path); len(found) {
	case 0:
		return field{}, missingf("no field %s among %s", quote(path), fs.paths())
	case 1:
		return found[0], nil
	default:
		return field{}, fmt.Errorf("field %s could be any of %s: give the whole path", quote(path), found.paths())
	}
}

// ofProbe returns the fields of the object whose Id is id. Tasmota renumbers its
// probes when one fails, but their Ids stay.
func (fs fields) ofProbe(id string) (fields, error) {
	for _, f := range fs {
		if f.isID() && strings.EqualFold(f.value, id) {
			return fs.where(func(other field) bool { return other.parent == f.parent }), nil
		}
	}
	return nil, missingf("no probe with the Id %s among %s", quote(id), fs.paths())
}

func (f field) isID() bool { return strings.EqualFold(f.key, "id") }

// A missingError says that a payload lacks the temperature that was looked for.
type missingError struct{ error }

func missingf(format string, args ...any) error { return missingError{fmt.Errorf(format, args...)} }

// paths lists the first few fields for a message.
func (fs fields) paths() string {
	const most = 6
	var paths []string
	for _, f := range fs[:min(len(fs), most)] {
		paths = append(paths, quote(f.path))
	}
	if len(fs) > most {
		paths = append(paths, "...")
	}
	return "(" + strings.Join(paths, ", ") + ")"
}

// A condition is one part of Format.Match.
type condition struct{ path, value string }

func parseMatch(match string) ([]condition, error) {
	if strings.TrimSpace(match) == "" {
		return nil, nil
	}
	var conditions []condition
	for part := range strings.SplitSeq(match, ",") {
		path, value, _ := strings.Cut(part, "=")
		c := condition{strings.TrimSpace(path), strings.TrimSpace(value)}
		if c.path == "" || c.value == "" {
			return nil, fmt.Errorf("match %s: write FIELD=VALUE, such as id=77, with commas between several", quote(match))
		}
		conditions = append(conditions, c)
	}
	return conditions, nil
}

func (fs fields) satisfy(conditions []condition) bool {
	for _, c := range conditions {
		if !slices.ContainsFunc(fs.lookUp(c.path), func(f field) bool { return f.value == c.value }) {
			return false
		}
	}
	return true
}
