package route

import (
	"slices"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/topic"
)

func retainedCost(name string, payload []byte) int64 {
	return pathCost(name) + topicCost(name) + int64(len(payload))
}

func (r *Router) checkRetained(name string, payload []byte) *Refusal {
	growth := retainedCost(name, payload)
	if old := r.retained.Get(name); old != nil {
		growth -= retainedCost(name, old.data)
	}
	if r.shared != nil { // where this broker cannot see what a message replaces
		growth += r.shared.retainedBytes
	}
	if len(payload) > 0 && growth > 0 && r.budget.retained+growth > r.limits.Retained {
		return Refuse(Limit, "retained messages have reached their limit of %d bytes", r.limits.Retained)
	}
	return nil
}

// retain keeps a copy of m as its topic's last message. An empty one clears it.
func (r *Router) retain(m *message) {
	t := m.topic
	if old := r.retained.Get(t.Name); old != nil {
		r.budget.retained -= retainedCost(t.Name, old.data)
		r.stats.Retained--
		r.retained.Delete(t.Name)
		defer r.unpin(old.topic)
	}
	if len(m.payload()) > 0 {
		r.pin(t)
		r.retained.Put(t.Name, &message{topic: t, data: slices.Clone(m.payload()), made: m.made, qos: m.qos})
		r.budget.retained += retainedCost(t.Name, m.payload())
		r.stats.Retained++
	}
}

func (r *Router) storeRetained(m *message) (written bool) {
	if !r.journal.durable {
		return false
	}
	var value []byte
	if len(m.payload()) > 0 {
		value = appendMessage(nil, m)
	}
	r.journal.set(retainedKey(m.topic.Name), value)
	return true
}

func (r *Router) replayRetained(now instant, s *session, filter string, from *topic.Tree[*message]) {
	var kept []*message
	for m := range from.Select(filter) {
		if m != nil && s.mayRead(m.topic.Name) {
			kept = append(kept, m)
		}
	}
	slices.SortFunc(kept, func(a, b *message) int { return strings.Compare(a.topic.Name, b.topic.Name) })
	for _, m := range kept {
		r.replay(now, target{session: s, qos: s.subscriptions[filter].qos}, m)
	}
}

// replay queues a message that shares kept's bytes, which never change.
func (r *Router) replay(now instant, to target, kept *message) {
	m := &message{topic: kept.topic, data: kept.data, made: kept.made, qos: kept.qos, holders: 1, borrowed: true}
	r.budget.queued += m.footprint()
	r.keeper.hand(now, m, []target{to}, true)
	r.drop(m)
}

// ReplayRetained queues the retained messages of all the session's filters, as
// if it had just subscribed to each.
func (c *Conn) ReplayRetained(now time.Time) {
	if !c.lock() {
		return
	}
	defer c.unlock()
	s := c.session
	for _, filter := range s.filters() {
		c.router.keeper.replayRetained(c.router.clock.at(now), s, filter)
	}
}
