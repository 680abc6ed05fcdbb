// Package topic owns the rules for topic names and filters, which are MQTT's:
// levels split by "/", "+" for one level, "#" for all that remain, and names
// that begin with "$" out of the wildcards' reach.
package topic

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// ErrInvalid is wrapped by every error of this package.
var ErrInvalid = errors.New("invalid topic")

// CheckName reports why messages cannot be published under name.
func CheckName(name string) error {
	if err := checkText(name); err != nil {
		return err
	}
	if HasWildcard(name) {
		return invalid(name, "+ and # belong in filters only")
	}
	return nil
}

// CheckFilter reports why filter cannot be subscribed to.
func CheckFilter(filter string) error {
	if err := checkText(filter); err != nil {
		return err
	}
	for rest, more := filter, true; more; {
		var level string
		level, rest, more = strings.Cut(rest, "/")
		if len(level) > 1 && HasWildcard(level) {
			return invalid(filter, "+ and # must fill a whole level")
		}
		if level == "#" && more {
			return invalid(filter, "# must be the last level")
		}
	}
	return nil
}

// HasWildcard reports whether filter can match more than one name.
func HasWildcard(filter string) bool {
	return strings.ContainsAny(filter, "+#")
}

// Match reports whether a valid filter selects name.
func Match(filter, name string) bool {
	if strings.HasPrefix(name, "$") && !strings.HasPrefix(filter, "$") {
		return false
	}
	for {
		want, filterRest, filterGoesOn := strings.Cut(filter, "/")
		level, nameRest, nameGoesOn := strings.Cut(name, "/")
		switch {
		case want == "#":
			return true
		case want != "+" && want != level:
			return false
		case !nameGoesOn:
			return !filterGoesOn || filterRest == "#"
		case !filterGoesOn:
			return false
		}
		filter, name = filterRest, nameRest
	}
}

func checkText(text string) error {
	switch {
	case text == "":
		return invalid(text, "it is empty")
	case !utf8.ValidString(text):
		return invalid(text, "it is not UTF-8")
	case strings.Contains(text, "\x00"):
		return invalid(text, "it holds a NUL")
	}
	return nil
}

func invalid(text, cause string) error {
	return fmt.Errorf("%w %.80q: %s", ErrInvalid, text, cause)
}

// MatchAny reports whether filter matches one of the names.
func MatchAny(filter string, names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return Match(filter, name) })
}

// SharePrefix begins the filter of a shared subscription: $share/GROUP/FILTER.
const SharePrefix = "$share/"

// SplitShared takes a shared subscription's filter apart, if it is well formed.
func SplitShared(text string) (group, filter string, ok bool) {
	rest, shared := strings.CutPrefix(text, SharePrefix)
	group, filter, _ = strings.Cut(rest, "/")
	return group, filter, shared && group != "" && filter != "" && !HasWildcard(group)
}
