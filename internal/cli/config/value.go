package config

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// scalar returns a node as it would be typed after a flag of the given kind.
func scalar(kind string, value node) (written string, ok bool) {
	switch value := value.(type) {
	case nil, table, map[node]node, []node:
		return "", false
	case literal:
		if strings.HasPrefix(kind, "string") {
			return value.written, true
		}
		return scalar(kind, value.value)
	case float64:
		return strconv.FormatFloat(value, 'f', -1, 64), true
	default:
		return fmt.Sprint(value), true
	}
}

var (
	// Three digits after a comma or point could as well be thousands, so they are refused.
	decimalComma = regexp.MustCompile(`^([+-]?\d+),(\d{1,2})$`)
	paddedWhole  = regexp.MustCompile(`^0*(\d+)(\.00?)?$`)
)

// tidy turns what people write in files into what Go parses. kind is the name
// of a Go type, as pflag and reflect give it.
func tidy(kind, written string) string {
	trimmed := strings.TrimSpace(written)
	switch strings.TrimRight(kind, "0123456789") {
	case "bool":
		switch strings.ToLower(trimmed) {
		case "yes", "on":
			return "true"
		case "no", "off":
			return "false"
		}
		return trimmed
	case "float":
		return decimalComma.ReplaceAllString(trimmed, "$1.$2")
	case "int", "uint", "window":
		return paddedWhole.ReplaceAllString(trimmed, "$1") // 010 is not octal, and 8.0 is whole
	case "duration":
		return strings.ReplaceAll(trimmed, " ", "")
	}
	return written
}

// checkFinite refuses NaN and the infinities, which Go parses and which would
// then slip through range checks.
func checkFinite(kind, written string) error {
	if kind != "float64" && kind != "float32" {
		return nil
	}
	if number, _ := strconv.ParseFloat(strings.TrimSpace(written), 64); math.IsNaN(number) || math.IsInf(number, 0) {
		return badValue(kind, written, strconv.ErrRange)
	}
	return nil
}

// badValue says what was wanted, where the parser's own words would not.
func badValue(kind, written string, cause error) error {
	wanted, ok := map[string]string{
		"bool":     "true or false",
		"float":    "a number such as 21.5",
		"int":      "a whole number",
		"uint":     "a whole number, 0 or more",
		"duration": "a duration such as 500ms, 2s or 10m",
	}[strings.TrimRight(kind, "0123456789")]
	if !ok {
		return fmt.Errorf("bad value %q: %w", written, cause)
	}
	return fmt.Errorf("bad value %q: want %s", written, wanted)
}
