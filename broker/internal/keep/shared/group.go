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
	m := codec.Member{ID: k.identify(c), Filter: sp.Filter, Presence: presence, Persistent: c.Persistent != nil, Broker: k.broker, Options: sp.Options}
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
		k.removed = k.removed || change.Broker == k.broker && change.Presence != codec.Present
	}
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

// PresentMembers returns those of all groups, by the broker that they are on.
func (k *Keeper) PresentMembers() map[string][]*Membership {
	k.r.Lock()
	defer k.r.Unlock()
	all := map[string][]*Membership{}
	for _, g := range k.roster.groups {
		for _, m := range g.present {
			all[m.Broker] = append(all[m.Broker], m)
		}
		k.r.Yield(1 + len(g.present))
	}
	return all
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
