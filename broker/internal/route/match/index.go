package match

import (
	"slices"

	"github.com/pipit-iot/pipit/internal/topic"
)

// cachedTargets bounds the targets that all topics remember together.
const cachedTargets = 1 << 20

// Subscription is one filter of one session.
type Subscription[S comparable] struct {
	Target[S]
	Filter string
	// Active is false until it takes effect, and it matches nothing till then.
	Active bool

	index int32 // among the subscriptions to the same filter
}

// Index holds all subscriptions.
type Index[S comparable] struct {
	accepts    func(S, *Topic) bool
	filters    topic.Tree[[]*Subscription[S]]
	generation uint64
	cache      []Target[S]
	seen       map[S]int // where in the cache, for the topic that is being matched

	groups           topic.Tree[[]*group[S]] // by the filter that follows the group's name
	groupOf          map[string]*group[S]
	picked, adjusted []Target[S] // reused
}

// NewIndex returns an index in which a session matches only the topics that it accepts.
func NewIndex[S comparable](accepts func(S, *Topic) bool) Index[S] {
	return Index[S]{accepts: accepts, generation: 1, seen: map[S]int{}, groupOf: map[string]*group[S]{}}
}

// Invalidate must follow a change to a subscription, or to what a session accepts.
func (x *Index[S]) Invalidate() {
	x.generation++
	x.cache = nil
}

// Add puts a subscription that is not Active yet in the index.
func (x *Index[S]) Add(sub *Subscription[S]) {
	if sub.Shared {
		x.join(sub)
	} else {
		x.filters.Put(sub.Filter, addTo(x.filters.Get(sub.Filter), sub))
	}
}

// Remove undoes Add.
func (x *Index[S]) Remove(sub *Subscription[S]) {
	if sub.Shared {
		x.leave(sub)
	} else if rest := removeFrom(x.filters.Get(sub.Filter), sub); len(rest) > 0 {
		x.filters.Put(sub.Filter, rest)
	} else {
		x.filters.Delete(sub.Filter)
	}
	x.Invalidate()
}

func addTo[S comparable](peers []*Subscription[S], sub *Subscription[S]) []*Subscription[S] {
	sub.index = int32(len(peers))
	return append(peers, sub)
}

func removeFrom[S comparable](peers []*Subscription[S], sub *Subscription[S]) []*Subscription[S] {
	last := len(peers) - 1
	peers[sub.index], peers[last].index = peers[last], sub.index
	return slices.Delete(peers, last, last+1)
}

// Count returns how many subscribe to exactly this filter.
func (x *Index[S]) Count(filter string) int { return len(x.filters.Get(filter)) }

// Targets returns the sessions that subscribe to t, groups aside. The caller must not change them.
func (x *Index[S]) Targets(t *Topic) []Target[S] {
	if t.generation != x.generation {
		x.match(t)
	}
	return x.cache[t.start:t.end]
}

// TargetsFrom is Targets for a message of a session that may subscribe with NoLocal.
// The result is valid until the next call.
func (x *Index[S]) TargetsFrom(t *Topic, from S) []Target[S] {
	targets := x.Targets(t)
	i := slices.IndexFunc(targets, func(to Target[S]) bool { return to.Session == from })
	if i < 0 || !targets[i].NoLocal {
		return targets
	}
	var own Target[S]
	x.filters.Match(t.Name, func(subscriptions []*Subscription[S]) {
		for _, sub := range subscriptions {
			if sub.Session == from && sub.Active && !sub.NoLocal {
				own = own.Merge(sub.Target)
			}
		}
	})
	x.adjusted = append(append(x.adjusted[:0], targets[:i]...), targets[i+1:]...)
	if own.Session == from {
		x.adjusted = append(x.adjusted, own)
	}
	return x.adjusted
}

func (x *Index[S]) match(t *Topic) {
	if len(x.cache) > cachedTargets {
		x.Invalidate()
	}
	start, noted := len(x.cache), len(x.cache)
	x.filters.Match(t.Name, func(subscriptions []*Subscription[S]) {
		// Only another filter can name a session again, so one filter needs no map.
		for ; noted < len(x.cache); noted++ {
			x.seen[x.cache[noted].Session] = noted
		}
		for _, sub := range subscriptions {
			switch i, seen := x.seen[sub.Session]; {
			case !sub.Active:
			case seen:
				x.cache[i] = x.cache[i].Merge(sub.Target)
			case x.accepts(sub.Session, t):
				x.cache = append(x.cache, sub.Target)
			}
		}
	})
	for _, to := range x.cache[start:noted] {
		delete(x.seen, to.Session)
	}
	t.generation, t.start, t.end = x.generation, int32(start), int32(len(x.cache))
}
