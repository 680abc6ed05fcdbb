package match

import (
	"slices"

	"github.com/pipit-iot/pipit/internal/topic"
)

// group is the subscriptions to one $share/GROUP/FILTER.
type group[S comparable] struct {
	filter  string // what follows its name
	members []*Subscription[S]
	next    int // whose turn it is
}

func (x *Index[S]) join(sub *Subscription[S]) {
	g := x.groupOf[sub.Filter]
	if g == nil {
		_, filter, _ := topic.SplitShared(sub.Filter)
		g = &group[S]{filter: filter}
		x.groupOf[sub.Filter] = g
		x.groups.Put(filter, append(x.groups.Get(filter), g))
	}
	g.members = addTo(g.members, sub)
}

func (x *Index[S]) leave(sub *Subscription[S]) {
	g := x.groupOf[sub.Filter]
	if g.members = removeFrom(g.members, sub); len(g.members) > 0 {
		return
	}
	delete(x.groupOf, sub.Filter)
	if rest := slices.DeleteFunc(x.groups.Get(g.filter), func(other *group[S]) bool { return other == g }); len(rest) > 0 {
		x.groups.Put(g.filter, rest)
	} else {
		x.groups.Delete(g.filter)
	}
}

// Pick returns one member of each group that matches t and no name in except: the next in turn
// of those with the lowest rank, of which 0 is the best. They are valid until the next call.
// It also says how many members it looked at.
func (x *Index[S]) Pick(t *Topic, except []string, rank func(Target[S]) int) (_ []Target[S], ranked int) {
	if len(x.groupOf) == 0 {
		return nil, 0
	}
	x.picked = x.picked[:0]
	x.groups.Match(t.Name, func(groups []*group[S]) {
		for _, g := range groups {
			if topic.MatchAny(g.filter, except) {
				continue
			}
			var best *Subscription[S]
			for i, lowest := 0, 0; i < len(g.members) && (best == nil || lowest > 0); i++ {
				sub := g.members[(g.next+i)%len(g.members)]
				ranked++
				if r := rank(sub.Target); sub.Active && (best == nil || r < lowest) && x.accepts(sub.Session, t) {
					best, lowest = sub, r
				}
			}
			if best != nil {
				g.next, x.picked = int(best.index)+1, append(x.picked, best.Target)
			}
		}
	})
	return x.picked, ranked
}

// WithMembers adds groups' members to targets, so that each session is there once.
// The result is valid until the next call of this or of TargetsFrom.
func (x *Index[S]) WithMembers(targets, members []Target[S]) []Target[S] {
	if len(members) == 0 {
		return targets
	}
	x.adjusted = append(x.adjusted[:0], targets...)
	for i, to := range targets {
		x.seen[to.Session] = i
	}
	for _, to := range members {
		if i, seen := x.seen[to.Session]; seen {
			x.adjusted[i] = x.adjusted[i].Merge(to)
		} else {
			x.seen[to.Session], x.adjusted = len(x.adjusted), append(x.adjusted, to)
		}
	}
	for _, to := range x.adjusted {
		delete(x.seen, to.Session)
	}
	return x.adjusted
}
