package shared

import (
	"maps"
	"slices"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// MaxFilterBytes bounds a session's filters, which are stored as one value.
const MaxFilterBytes = 960 << 10

// spanOf leaves out the options that say nothing of what a session gets from the log.
// A persistent session is never lossy, since it holds nobody back in any case.
func (c *cursor) spanOf(filter string, o route.Options) codec.Span {
	o.Replay, o.Lossy = route.ReplayAlways, o.Lossy && c.Persistent == nil
	return codec.Span{Filter: filter, Options: o, Until: codec.Unknown}
}

func (c *cursor) has(sp codec.Span) bool {
	old, found := c.open[sp.Filter]
	return found && old.Options == sp.Options
}

// FetchRetained has every request wait for the next commit: see request.
func (k *Keeper) FetchRetained(q *route.Request) (bool, *route.Refusal) {
	c, asked := cursorOf(q.Session), request{Request: q}
	if sp := c.spanOf(q.Filter, q.Options); !c.has(sp) {
		asked.reserved = spanCost(sp)
		if k.doneThrough(c); c.filterBytes+asked.reserved > MaxFilterBytes {
			return false, route.Refuse(route.Limit, "the session has reached its limit of %d bytes of filters", MaxFilterBytes)
		}
	}
	c.filterBytes += asked.reserved
	k.asked = append(k.asked, asked)
	return true, nil
}

// StoreFilter ends a filter's span, and begins another unless it was removed.
func (k *Keeper) StoreFilter(sub *route.Subscription, removed bool) {
	c := cursorOf(sub.Session)
	sp := c.spanOf(sub.Filter, sub.Options)
	old, found := c.open[sub.Filter]
	if k.removed = k.removed || removed; c.gone || removed && !found || !removed && c.has(sp) {
		return
	}
	if k.renumber(c); found {
		delete(c.open, sub.Filter)
		c.filterBytes, old.Until = c.filterBytes-spanCost(old), k.head
		c.addSpan(old)
		k.setPresence(c, old, codec.Left)
	}
	if sp.From = k.head; !removed {
		c.addSpan(sp)
		k.setPresence(c, sp, codec.Present)
		k.added = append(k.added, matched(sp.Filter, sp.Shared))
	}
	if c.filtersChanged = true; sp.Shared {
		if k.mark(c); c.Conn != nil {
			k.r.Await(c.Conn)
		}
	}
}

// Interest returns the filters that have come into force since the last call, and
// whether any has ended. Whatever they match must Arrive from now on.
func (k *Keeper) Interest() (added []string, removed bool) {
	k.r.Lock()
	defer k.r.Unlock()
	for ; len(k.resumed) > 0; k.resumed = k.resumed[1:] {
		c := k.resumed[0]
		for _, sp := range c.open {
			k.added = append(k.added, matched(sp.Filter, sp.Shared))
		}
		for _, g := range k.roster.groupsOf[c.id] {
			k.added = append(k.added, g.filter)
		}
		c.lastMissed = k.head
		k.refill(c)
		k.r.Yield(len(c.open))
	}
	added, removed = k.added, k.removed
	k.added, k.removed = nil, false
	return added, removed
}

// Filters returns those of the sessions on this broker, in no order. Any that come
// meanwhile may be missing, and are left to Interest.
func (k *Keeper) Filters() []string {
	filters := map[string]bool{}
	k.r.Lock()
	for s := range k.r.Sessions() {
		for filter, sub := range s.Subscriptions {
			filters[matched(filter, sub.Shared)] = true
			k.r.Yield(1)
		}
	}
	// In this order, since a member moves from the router to here to the roster.
	for filter := range k.unheard {
		filters[matched(filter, true)] = true
	}
	for _, g := range k.roster.groups {
		if k.hasMemberHere(g) {
			filters[g.filter] = true
		}
		k.r.Yield(1 + len(g.present) + len(g.away))
	}
	k.r.Unlock()
	return slices.Collect(maps.Keys(filters))
}
