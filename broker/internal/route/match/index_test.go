package match

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	// publisher is the session that sends every message, and refuses one that accepts no topic.
	publisher, refuses = 1, 4
)

// outcome is how a session gets a message. Each identifier is one bit.
type outcome struct {
	qos               uint8
	lossy, keepRetain bool
	ids               uint32
}

func expected(all []*Subscription[int], name string) map[int]outcome {
	want := map[int]outcome{}
	for _, sub := range all {
		o, seen := want[sub.Session]
		if sub.Active && sub.Session != refuses && topic.Match(sub.Filter, name) && (sub.Session != publisher || !sub.NoLocal) {
			want[sub.Session] = outcome{max(o.qos, sub.QoS), sub.Lossy && (o.lossy || !seen), o.keepRetain || sub.KeepRetain, o.ids | sub.ID}
		}
	}
	return want
}

func outcomeOf(to Target[int]) outcome {
	o := outcome{to.QoS, to.Lossy, to.KeepRetain, 0}
	if to.IDs != nil {
		for _, id := range *to.IDs {
			o.ids |= id
		}
	}
	return o
}

func TestEachSessionIsATargetOnceWithItsStrongestOptions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var topics Topics
		var all []*Subscription[int]
		index := NewIndex(func(session int, _ *Topic) bool { return session != refuses })
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				options := Options{QoS: rapid.Uint8Max(2).Draw(t, "qos"), ID: rapid.SampledFrom([]uint32{0, 1, 2, 4}).Draw(t, "id")}
				options.Lossy, options.NoLocal, options.KeepRetain = rapid.Bool().Draw(t, "lossy"), rapid.Bool().Draw(t, "no-local"), rapid.Bool().Draw(t, "keep")
				sub := &Subscription[int]{Target: NewTarget(rapid.IntRange(publisher, refuses).Draw(t, "session"), options)}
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
					want, got := expected(all, name), map[int]outcome{}
					targets := index.TargetsFrom(topics.Intern(name), publisher)
					for _, to := range targets {
						got[to.Session] = outcomeOf(to)
					}
					if len(targets) != len(want) || !maps.Equal(got, want) {
						t.Fatalf("%s goes to %v, want %v", name, targets, want)
					}
				}
			},
		})
	})
}
