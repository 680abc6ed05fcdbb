package match

import (
	"slices"

	"github.com/pipit-iot/pipit/internal/topic"
)

// cachedTargets bounds the targets that all topics remember together.
const cachedTargets = 1 << 20

// Options say how a subscription's messages are delivered.
type Options struct {
	QoS uint8
	// Lossy holds no publisher back: what finds no room is dropped, and counted.
	Lossy bool
}

// merge returns what applies to a message that matches two of a session's filters.
func (o Options) merge(p Options) Options { return Options{max(o.QoS, p.QoS), o.Lossy && p.Lossy} }

// Target is a session that gets one copy of a topic's messages.
type Target[S comparable] struct {
	Session S
	Options
}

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
}

// NewIndex returns an index in which a session matches only the topics that it accepts.
func NewIndex[S comparable](accepts func(S, *Topic) bool) Index[S] {
	return Index[S]{accepts: accepts, generation: 1, seen: map[S]int{}}
}

// Invalidate must follow a change to a subscription, or to what a session accepts.
func (x *Index[S]) Invalidate() {
	x.generation++
	x.cache = nil
}

// Add puts a subscription that is not Active yet in the index.
func (x *Index[S]) Add(sub *Subscription[S]) {
	peers := x.filters.Get(sub.Filter)
	sub.index = int32(len(peers))
	x.filters.Put(sub.Filter, append(peers, sub))
}

// Remove undoes Add.
func (x *Index[S]) Remove(sub *Subscription[S]) {
	peers := x.filters.Get(sub.Filter)
	last := len(peers) - 1
	peers[sub.index], peers[last].index = peers[last], sub.index
	if last == 0 {
		x.filters.Delete(sub.Filter)
	} else {
		x.filters.Put(sub.Filter, slices.Delete(peers, last, last+1))
	}
	x.Invalidate()
}

// Count returns how many subscribe to exactly this filter.
func (x *Index[S]) Count(filter string) int { return len(x.filters.Get(filter)) }

// Targets returns the sessions that subscribe to t. The caller must not change them.
func (x *Index[S]) Targets(t *Topic) []Target[S] {
	if t.generation != x.generation {
		x.match(t)
	}
	return x.cache[t.start:t.end]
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
				x.cache[i].Options = x.cache[i].merge(sub.Options)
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
