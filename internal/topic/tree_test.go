package topic

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestTheTreeAgreesWithTheRules(t *testing.T) {
	path := func(check func(string) error, levels ...string) *rapid.Generator[[]string] {
		one := rapid.Map(rapid.SliceOfN(rapid.SampledFrom(levels), 1, 4), func(l []string) string { return strings.Join(l, "/") })
		return rapid.SliceOfNDistinct(one.Filter(func(s string) bool { return check(s) == nil }), 1, 12, rapid.ID)
	}
	rapid.Check(t, func(t *rapid.T) {
		names := path(CheckName, "a", "b", "", "$s").Draw(t, "names")
		filters := path(CheckFilter, "a", "b", "", "$s", "+", "#").Draw(t, "filters")
		var byName, byFilter Tree[string]
		for _, name := range names {
			byName.Put(name, name)
		}
		for _, filter := range filters {
			byFilter.Put(filter, filter)
		}
		var want, matched, selected []string
		for _, filter := range filters {
			for name := range byName.Select(filter) {
				if name != "" {
					selected = append(selected, filter+" "+name)
				}
			}
		}
		for _, name := range names {
			byFilter.Match(name, func(filter string) { matched = append(matched, filter+" "+name) })
			for _, filter := range filters {
				if Match(filter, name) {
					want = append(want, filter+" "+name)
				}
			}
			byName.Delete(name)
		}
		for _, got := range [][]string{matched, selected} {
			if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
		if len(byName.children) > 0 {
			t.Fatal("nodes outlived their values")
		}
	})
}
