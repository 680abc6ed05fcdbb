package cluster

import (
	"maps"
	"slices"
	"strings"
)

// NATS compares each of a consumer's filters with each other one, and takes them
// in one request.
const (
	maxPatterns     = 256
	maxPatternBytes = 128 << 10
)

// cover is patterns that match all that some filters do, none within another, in order.
type cover []string

func coverOf(filters []string) cover { return cover(nil).with(filters) }

// with returns a cover that matches all that c and the filters do.
func (c cover) with(filters []string) cover {
	set := map[string]bool{}
	for _, filter := range filters {
		for _, pattern := range patternsOf(filter) {
			if !c.includes(pattern) {
				set[pattern] = true
			}
		}
	}
	if len(set) == 0 {
		return c
	}
	for _, pattern := range c {
		set[pattern] = true
	}
	for tooLarge(set) {
		set = widen(set)
	}
	all := slices.Sorted(maps.Keys(set))
	return slices.DeleteFunc(slices.Clone(all), func(inner string) bool {
		return slices.ContainsFunc(all, func(outer string) bool { return outer != inner && within(inner, outer) })
	})
}

func tooLarge(set map[string]bool) bool {
	size := 0
	for pattern := range set {
		size += len(pattern)
	}
	return len(set) > maxPatterns || size > maxPatternBytes
}

// widen replaces the largest families of patterns that differ in one token, such as
// command.room1 and command.room2, with one that has a * there.
func widen(set map[string]bool) map[string]bool {
	families, largest := map[string]int{}, 0
	for pattern := range set {
		for _, family := range starred(pattern) {
			families[family]++
			largest = max(largest, families[family])
		}
	}
	if largest < 2 {
		return starMostVaried(set)
	}
	wider := map[string]bool{}
	for pattern := range set {
		best, size := pattern, max(1, largest/2)
		for _, family := range starred(pattern) {
			if families[family] > size {
				best, size = family, families[family]
			}
		}
		wider[best] = true
	}
	return wider
}

// starred returns each way to turn one literal token of pattern into a *.
func starred(pattern string) (all []string) {
	start := 0
	for t := range strings.SplitSeq(pattern, ".") {
		if t != "*" && t != ">" {
			all = append(all, pattern[:start]+"*"+pattern[start+len(t):])
		}
		start += len(t) + 1
	}
	return all
}

// starMostVaried is for patterns that each differ from the others in several tokens.
func starMostVaried(set map[string]bool) map[string]bool {
	var values []map[string]bool // by level
	for pattern := range set {
		for i, t := range strings.Split(pattern, ".") {
			if i == len(values) {
				values = append(values, map[string]bool{})
			}
			if t != "*" && t != ">" {
				values[i][t] = true
			}
		}
	}
	level := 0
	for i := range values {
		if len(values[i]) > len(values[level]) {
			level = i
		}
	}
	if len(values[level]) == 0 {
		return map[string]bool{">": true}
	}
	wider := map[string]bool{}
	for pattern := range set {
		tokens := strings.Split(pattern, ".")
		if level < len(tokens) && tokens[level] != ">" {
			tokens[level] = "*"
		}
		wider[strings.Join(tokens, ".")] = true
	}
	return wider
}

// within reports whether outer matches every subject that inner does.
func within(inner, outer string) bool {
	for {
		i, innerRest, innerGoesOn := strings.Cut(inner, ".")
		o, outerRest, outerGoesOn := strings.Cut(outer, ".")
		switch {
		case o == ">":
			return true
		case i == ">" || o != "*" && o != i:
			return false
		case !innerGoesOn || !outerGoesOn:
			return innerGoesOn == outerGoesOn
		}
		inner, outer = innerRest, outerRest
	}
}

func (c cover) includes(pattern string) bool {
	return slices.ContainsFunc(c, func(outer string) bool { return within(pattern, outer) })
}

func (c cover) under(prefix string) []string {
	subjects := make([]string, len(c))
	for i, pattern := range c {
		subjects[i] = prefix + pattern
	}
	return subjects
}
