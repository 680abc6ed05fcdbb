package topic

import (
	"errors"
	"regexp"
	"strings"
	"testing"
)

func TestChecks(t *testing.T) {
	for _, tt := range []struct {
		text         string
		name, filter bool
	}{
		{"a/b", true, true}, {"/", true, true}, {"$SYS/x", true, true}, {"küche 1", true, true},
		{"+", false, true}, {"a/+/#", false, true}, {"#", false, true},
		{"", false, false}, {"a+", false, false}, {"a/#/b", false, false}, {"a#", false, false},
		{"a\x00", false, false}, {"\xff", false, false},
	} {
		nameErr, filterErr := CheckName(tt.text), CheckFilter(tt.text)
		if errors.Is(nameErr, ErrInvalid) == tt.name || errors.Is(filterErr, ErrInvalid) == tt.filter {
			t.Errorf("%q: as a name %v, as a filter %v", tt.text, nameErr, filterErr)
		}
	}
}

// Match must agree with the same rules written as a regular expression.
func FuzzMatch(f *testing.F) {
	for _, filter := range []string{"#", "+", "a/#", "a/+", "+/+", "/+", "+/#", "$SYS/#", "a/b"} {
		for _, name := range []string{"a", "a/", "/a", "a/b", "a/b/c", "$SYS/a", "ab"} {
			f.Add(filter, name)
		}
	}
	f.Fuzz(func(t *testing.T, filter, name string) {
		if CheckFilter(filter) != nil || CheckName(name) != nil {
			return
		}
		pattern := strings.NewReplacer(`\+`, `[^/]*`, `/#`, `(/.*)?`, `#`, `.*`).Replace(regexp.QuoteMeta(filter))
		want := regexp.MustCompile(`(?s)^`+pattern+`$`).MatchString(name) && (name[0] != '$' || filter[0] == '$')
		if got := Match(filter, name); got != want {
			t.Errorf("Match(%q, %q) = %v", filter, name, got)
		}
	})
}
