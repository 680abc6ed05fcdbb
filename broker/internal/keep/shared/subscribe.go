package shared

import (
	"maps"
	"slices"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// MaxFilterBytes bounds a session's filters, which are stored as one value.
const MaxFilterBytes = 960 << 10

// FetchRetained has every request wait for the next commit: see request.
func (k *Keeper) FetchRetained(q *route.Request) (bool, *route.Refusal) {
	c := cursorOf(q.Session)
	if _, found := c.open[q.Filter]; !found {
		if k.doneThrough(c); c.filterBytes+spanCost(q.Filter) > MaxFilterBytes {
			return false, route.Refuse(route.Limit, "the session has reached its limit of %d bytes of filters", MaxFilterBytes)
		}
		c.addSpan(codec.Span{Filter: q.Filter, From: codec.Unknown, Until: codec.Unknown})
	}
	k.asked = append(k.asked, q)
	return true, nil
}

// StoreFilter implements route.Keeper.
func (k *Keeper) StoreFilter(sub *route.Subscription, removed bool) {
	c := cursorOf(sub.Session)
	if k.removed = k.removed || removed; c.gone {
		return
	}
	sp := c.open[sub.Filter]
	delete(c.open, sub.Filter)
	c.filterBytes -= spanCost(sub.Filter)
	switch sp.QoS = sub.QoS; {
	case removed && sp.From == codec.Unknown:
		return
	case removed:
		sp.Until = k.head
	case sp.From == codec.Unknown:
		sp.From, k.added = k.head, append(k.added, sub.Filter)
	}
	k.renumber(c)
	c.addSpan(sp)
	c.filtersChanged = true
}

// Interest returns the filters that have come into force since the last call, and
// whether any has ended. Whatever they match must Arrive from now on.
func (k *Keeper) Interest() (added []string, removed bool) {
	k.r.Lock()
	defer k.r.Unlock()
	for ; len(k.resumed) > 0; k.resumed = k.resumed[1:] {
		c := k.resumed[0]
		c.lastMissed, k.added = k.head, slices.AppendSeq(k.added, maps.Keys(c.open))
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
		for filter := range s.Subscriptions {
			filters[filter] = true
			k.r.Yield(1)
		}
	}
	k.r.Unlock()
	return slices.Collect(maps.Keys(filters))
}
