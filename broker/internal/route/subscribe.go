package route

import (
	"cmp"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/topic"
)

// Options say how a subscription's messages are delivered.
type Options struct {
	QoS uint8
	// Lossy holds no publisher back: what finds the queue full is dropped, and
	// counted in Conn.Lost.
	Lossy bool
}

type subscription struct {
	session *session
	index   int // among the subscriptions to the same filter
	qos     uint8
	lossy   bool
	from    uint64 // in a shared log, the entry after which it applies
}

// Subscribe adds a filter or changes its QoS, and queues the retained messages
// that it matches. A front that must answer first does so before it drains.
func (c *Conn) Subscribe(now time.Time, filter string, options Options) (added bool, err error) {
	if !c.lock() {
		return false, c.Closed()
	}
	defer c.unlock()
	r, s, at := c.router, c.session, c.router.clock.at(now)
	if refusal := r.checkSubscription(s, filter); refusal != nil {
		return false, r.refuse(c, refusal)
	}
	added = r.subscribe(s, filter, options.QoS)
	s.subscriptions[filter].lossy = options.Lossy || r.config.DropQoS0 && options.QoS == 0
	r.keeper.subscribed(at, c, filter)
	return added, nil
}

// welcome tells those who watch that a subscription has taken effect.
func (r *Router) welcome(now instant, s *session, filter string) {
	r.greetWatcher(now, s, filter, s.subscriptions[filter].qos)
	r.announceSubscribers(now, filter)
}

func (r *Router) checkSubscription(s *session, filter string) *Refusal {
	if refusal := r.checkPath(filter, topic.CheckFilter); refusal != nil {
		return refusal
	}
	switch {
	case s.rights != nil && !s.rights.MaySubscribe(filter):
		return Refuse(Denied, "no permission to subscribe to %.80q", filter)
	case s.subscriptions[filter] != nil:
		return r.keeper.checkFilter(s, filter)
	case len(s.subscriptions) >= r.limits.Subscriptions:
		return Refuse(Limit, "the session has reached its limit of %d subscriptions", r.limits.Subscriptions)
	}
	return cmp.Or(r.checkNames(s.names, pathCost(filter)), r.keeper.checkFilter(s, filter))
}

func (r *Router) subscribe(s *session, filter string, qos uint8) (added bool) {
	r.matches.generation++
	if existing := s.subscriptions[filter]; existing != nil {
		existing.qos = qos
		return false
	}
	peers := r.filters.Get(filter)
	sub := &subscription{session: s, index: len(peers), qos: qos}
	r.filters.Put(filter, append(peers, sub))
	if s.subscriptions == nil {
		s.subscriptions = map[string]*subscription{}
	}
	s.subscriptions[filter] = sub
	r.chargeNames(s, pathCost(filter))
	r.stats.Subscriptions++
	return true
}

// Unsubscribe removes a filter. Messages that are already queued stay.
func (c *Conn) Unsubscribe(now time.Time, filter string) (removed bool) {
	if !c.lock() {
		return false
	}
	defer c.unlock()
	if c.session.subscriptions[filter] == nil {
		return false
	}
	c.router.unsubscribe(c.router.clock.at(now), c.session, filter)
	c.router.save(c.session)
	return true
}

func (r *Router) unsubscribe(now instant, s *session, filter string) {
	sub, peers := s.subscriptions[filter], r.filters.Get(filter)
	last := len(peers) - 1
	peers[sub.index], peers[last].index = peers[last], sub.index
	if last == 0 {
		r.filters.Delete(filter)
	} else {
		r.filters.Put(filter, slices.Delete(peers, last, last+1))
	}
	delete(s.subscriptions, filter)
	r.chargeNames(s, -pathCost(filter))
	r.stats.Subscriptions--
	r.matches.generation++
	r.keeper.unsubscribed(s, filter, sub)
	r.announceSubscribers(now, filter)
}

// Filters returns the session's filters, in order.
func (c *Conn) Filters() []string {
	if !c.lock() {
		return nil
	}
	defer c.unlock()
	return c.session.filters()
}
