package shared

import (
	"math/rand/v2"
	"slices"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/internal/topic"
)

// Who is in a group is written in the log, between the messages. So each broker works
// out alone which member a message falls to, and so can any that later reads a backlog.

// MemberKey names one session's place in one group.
type MemberKey struct {
	ID     uint64
	Filter string
}

// identify returns the number by which the log names a session.
func (k *Keeper) identify(c *cursor) uint64 {
	if c.id == 0 {
		c.id = rand.Uint64() | 1
		k.cursors[c.id] = c
	}
	return c.id
}

// setPresence has the next commit say so, if sp is a shared subscription.
func (k *Keeper) setPresence(c *cursor, sp codec.Span, presence codec.Presence) {
	if !sp.Shared {
		return
	}
	if c.update.Members == nil {
		c.update.Members = map[MemberKey]codec.Member{}
	}
	m := codec.Member{ID: k.identify(c), Filter: sp.Filter, Presence: presence, Persistent: c.Persistent != nil, Options: sp.Options}
	m.Broker, m.User, m.Name = k.broker, c.User, c.Name
	c.update.Members[MemberKey{m.ID, m.Filter}] = m
}

func (k *Keeper) setPresenceInAll(c *cursor, presence codec.Presence) {
	for _, sp := range c.open {
		k.setPresence(c, sp, presence)
	}
}

func (k *Keeper) noteMembership(change *Membership) {
	if _, _, ok := topic.SplitShared(change.Filter); ok && topic.CheckFilter(change.Filter) == nil {
		k.roster.note(change)
	}
	if change.Broker != k.broker {
		return
	}
	if k.unheard[change.Filter]--; k.unheard[change.Filter] <= 0 {
		delete(k.unheard, change.Filter)
	}
	k.removed = k.removed || change.Presence != codec.Present
}

// pickMembers returns the sessions on this broker that m falls to. It counts what
// falls to one that has just gone for good, which the log does not say yet.
func (k *Keeper) pickMembers(m *Message) (picked []route.Target) {
	if len(k.roster.groups) == 0 {
		return nil
	}
	k.roster.pick(m, func(to *Membership) {
		if c := k.cursors[to.ID]; c != nil {
			picked = append(picked, match.NewTarget(c.Session, to.Options))
		} else if !to.Persistent && to.Broker == k.broker {
			k.r.Stats.Lost++
			k.r.Logger.Warn("a message fell to a member that had just left its group", "group", to.Filter, "topic", m.Topic)
		}
	})
	return picked
}

// hasMemberHere goes by the log, where a member stays a little longer than in the router.
func (k *Keeper) hasMemberHere(g *group) bool {
	return slices.ContainsFunc(g.present, func(m *Membership) bool { return m.Broker == k.broker }) ||
		slices.ContainsFunc(g.away, func(m *Membership) bool { return k.cursors[m.ID] != nil })
}

// Members returns those of all groups that are present, by the broker that they are on,
// and the absent ones whose users may no longer be in theirs.
func (k *Keeper) Members() (present map[string][]*Membership, denied []*Membership) {
	k.r.Lock()
	defer k.r.Unlock()
	present = map[string][]*Membership{}
	for _, g := range k.roster.groups {
		for _, m := range g.present {
			present[m.Broker] = append(present[m.Broker], m)
		}
		for _, m := range slices.Clone(g.away) {
			if k.r.Yield(1); !k.r.MayJoin(m.User, m.Name, m.Filter) {
				denied = append(denied, m)
			}
		}
		k.r.Yield(1 + len(g.present))
	}
	return present, denied
}

// CountShares counts as lost what falls to some members of one group. Its read must give
// it what a filter matches, in order, from entries that have arrived.
func (k *Keeper) CountShares(name string, ids map[uint64]bool, read func(filter string, visit func(*Message)) error) (lost uint64, err error) {
	var index groupIndex
	past := &group{filter: matched(name, true)}
	k.r.Lock()
	if live := k.roster.groups[name]; live != nil {
		past.history = live.history
	}
	k.r.Unlock()
	index.add(past)
	err = read(past.filter, func(m *Message) {
		index.pick(m, func(to *Membership) {
			if ids[to.ID] {
				lost++
			}
		})
	})
	k.r.Lock()
	defer k.r.Unlock()
	k.r.Stats.Lost += lost
	return lost, err
}

// ForgetMembers follows the loss of the log's messages up to the entry through.
func (k *Keeper) ForgetMembers(through uint64) {
	k.r.Lock()
	defer k.r.Unlock()
	for name, g := range k.roster.groups {
		k.roster.forget(name, through)
		k.r.Yield(1 + len(g.history))
	}
}
