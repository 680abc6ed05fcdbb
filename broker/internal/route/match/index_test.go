package match

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pipit-iot/pipit/internal/topic"
)

// refuses is a session that accepts no topic.
const refuses = 3

func expected(all []*Subscription[int], name string) map[int]Options {
	want := map[int]Options{}
	for _, sub := range all {
		if o, seen := want[sub.Session]; sub.Active && sub.Session != refuses && topic.Match(sub.Filter, name) {
			want[sub.Session] = Options{max(o.QoS, sub.QoS), sub.Lossy && (o.Lossy || !seen)}
		}
	}
	return want
}

func TestEachSessionIsATargetOnceWithItsStrongestOptions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var topics Topics
		var all []*Subscription[int]
		index := NewIndex(func(session int, _ *Topic) bool { return session != refuses })
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				options := Options{rapid.Uint8Max(2).Draw(t, "qos"), rapid.Bool().Draw(t, "lossy")}
				sub := &Subscription[int]{Target: Target[int]{rapid.IntRange(0, refuses).Draw(t, "session"), options}}
				sub.Filter = rapid.SampledFrom([]string{"a", "a/b", "a/#", "+/b", "#"}).Draw(t, "filter")
				if slices.ContainsFunc(all, func(s *Subscription[int]) bool { return s.Session == sub.Session && s.Filter == sub.Filter }) {
					t.Skip("it has that filter")
				}
				index.Add(sub)
				all, sub.Active = append(all, sub), rapid.Bool().Draw(t, "active")
				index.Invalidate()
			},
			"remove": func(t *rapid.T) {
				if len(all) == 0 {
					t.Skip("there is none")
				}
				i := rapid.IntRange(0, len(all)-1).Draw(t, "which")
				index.Remove(all[i])
				all = slices.Delete(all, i, i+1)
			},
			"": func(t *rapid.T) {
				for _, name := range []string{"a", "a/b", "c/b", "a"} {
					want, got := expected(all, name), map[int]Options{}
					targets := index.Targets(topics.Intern(name))
					for _, to := range targets {
						got[to.Session] = to.Options
					}
					if len(targets) != len(want) || !maps.Equal(got, want) {
						t.Fatalf("%s goes to %v, want %v", name, targets, want)
					}
				}
			},
		})
	})
}
