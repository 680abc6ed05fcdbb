package shared

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/internal/topic"
)

// Membership is an entry of the log that changes who is in a group.
type Membership struct {
	Seq uint64
	codec.Member
}

// members is a group at one place in the log. Both lists are in order of ID.
type members struct{ present, away []*Membership }

func (v *members) apply(change *Membership) {
	v.present, v.away = applyTo(v.present, codec.Present, change), applyTo(v.away, codec.Away, change)
}

func applyTo(list []*Membership, presence codec.Presence, change *Membership) []*Membership {
	i, found := slices.BinarySearchFunc(list, change.ID, func(m *Membership, id uint64) int { return cmp.Compare(m.ID, id) })
	if found {
		list = slices.Delete(list, i, i+1)
	}
	if change.Presence == presence {
		list = slices.Insert(list, i, change)
	}
	return list
}

// pick returns the member that the entry seq falls to, or nil. Every broker must come
// to the same one, in every release of this format. Fibonacci hashing spreads a
// group's entries evenly, whatever number of others lies between them.
func (v *members) pick(seq uint64) *Membership {
	list := v.present
	if len(list) == 0 {
		list = v.away
	}
	if len(list) == 0 {
		return nil
	}
	i, _ := bits.Mul64(seq*0x9e3779b97f4a7c15, uint64(len(list)))
	return list[i]
}

// group is a shared subscription. A copy of it can be replayed to any place in the log.
type group struct {
	filter  string        // what follows its name
	history []*Membership // an entry in it never changes
	applied int           // how much of that is in members
	members
}

// advance brings members to the entry seq.
func (g *group) advance(seq uint64) {
	for ; g.applied < len(g.history) && g.history[g.applied].Seq <= seq; g.applied++ {
		g.apply(g.history[g.applied])
	}
}

// groupIndex finds groups by their filters.
type groupIndex struct{ topic.Tree[[]*group] }

func (x *groupIndex) add(g *group) { x.Put(g.filter, append(x.Get(g.filter), g)) }

// pick visits the member that m falls to in each group. Messages must come in order.
func (x *groupIndex) pick(m *Message, visit func(*Membership)) {
	x.Match(m.Topic, func(groups []*group) {
		for _, g := range groups {
			g.advance(m.Seq)
			if to := g.pick(m.Seq); to != nil && !topic.MatchAny(g.filter, m.Except) {
				visit(to)
			}
		}
	})
}

// roster is every group of the site, as far back as the log has messages.
type roster struct {
	groups   map[string]*group
	groupsOf map[uint64][]*group // by the ID of anyone in their history
	groupIndex
}

func newRoster() roster { return roster{groups: map[string]*group{}, groupsOf: map[uint64][]*group{}} }

func (r *roster) note(change *Membership) {
	g := r.groups[change.Filter]
	if g == nil {
		g = &group{filter: matched(change.Filter, true)}
		r.groups[change.Filter] = g
		r.add(g)
	}
	g.history = append(g.history, change)
	if g.advance(change.Seq); !slices.Contains(r.groupsOf[change.ID], g) {
		r.groupsOf[change.ID] = append(r.groupsOf[change.ID], g)
	}
}

// forget drops what only the entries up to through needed of a group's history.
func (r *roster) forget(name string, through uint64) {
	g, stay := r.groups[name], map[uint64]bool{}
	then, past := group{history: g.history}, g.history
	then.advance(through)
	g.history = slices.Concat(then.present, then.away, past[then.applied:])
	g.applied = len(g.history)
	for _, m := range g.history {
		stay[m.ID] = true
	}
	isThis := func(other *group) bool { return other == g }
	for _, m := range past[:then.applied] {
		if stay[m.ID] {
			continue
		}
		if r.groupsOf[m.ID] = slices.DeleteFunc(r.groupsOf[m.ID], isThis); len(r.groupsOf[m.ID]) == 0 {
			delete(r.groupsOf, m.ID)
		}
	}
	if len(g.history) > 0 {
		return
	}
	delete(r.groups, name)
	if rest := slices.DeleteFunc(r.Get(g.filter), isThis); len(rest) > 0 {
		r.Put(g.filter, rest)
	} else {
		r.Delete(g.filter)
	}
}

// matched returns the part of a subscription's filter that topics are matched with.
func matched(filter string, shared bool) string {
	if shared {
		_, filter, _ = topic.SplitShared(filter)
	}
	return filter
}
