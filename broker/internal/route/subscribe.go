package route

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/internal/topic"
)

// Subscribe adds a filter or changes its options, and queues the retained messages
// that it matches. It is in force once the Ticket has settled. A front that must
// answer first does so before it drains, unless it is Urged.
func (c *Conn) Subscribe(now time.Time, filter string, options Options) (added bool, err error) {
	if !c.lock() {
		return false, c.Closed()
	}
	defer c.unlock()
	r, s := c.core, c.session
	if refusal := r.checkSubscription(s, filter); refusal != nil {
		return false, c.refuse(refusal)
	}
	added = s.Subscriptions[filter] == nil
	if refusal := c.request(r.At(now), filter, options, true); refusal != nil {
		return false, c.refuse(refusal)
	}
	return added, nil
}

func (r *Core) checkSubscription(s *Session, filter string) *Refusal {
	if refusal := r.checkPath(filter, topic.CheckFilter); refusal != nil {
		return refusal
	}
	switch {
	case s.rights != nil && !s.rights.MaySubscribe(filter):
		return Refuse(Denied, "no permission to subscribe to %.80q", filter)
	case s.Subscriptions[filter] != nil:
		return nil
	case len(s.Subscriptions) >= r.Limits.Subscriptions:
		return Refuse(Limit, "the session has reached its limit of %d subscriptions", r.Limits.Subscriptions)
	}
	return r.checkNames(s.names, match.PathCost(filter))
}

// RestoreFilter puts a stored subscription back in force.
func (r *Core) RestoreFilter(s *Session, filter string, options Options) {
	r.subscribe(s, filter, options).Active = true
}

func (r *Core) subscribe(s *Session, filter string, options Options) *Subscription {
	sub := s.Subscriptions[filter]
	if sub == nil {
		if s.Subscriptions == nil {
			s.Subscriptions = map[string]*Subscription{}
		}
		sub = &Subscription{Target: Target{Session: s}, Filter: filter}
		s.Subscriptions[filter] = sub
		r.index.Add(sub)
		r.chargeNames(s, match.PathCost(filter))
		r.Stats.Subscriptions++
	}
	sub.Options = options
	r.index.Invalidate()
	return sub
}

// Unsubscribe removes a filter. Messages that are already queued stay.
func (c *Conn) Unsubscribe(now time.Time, filter string) (removed bool) {
	if !c.lock() {
		return false
	}
	defer c.unlock()
	sub := c.session.Subscriptions[filter]
	if sub != nil {
		c.core.unsubscribe(c.core.At(now), sub)
		c.core.save(c.session)
	}
	return sub != nil
}

func (r *Core) unsubscribe(now Instant, sub *Subscription) {
	r.index.Remove(sub)
	delete(sub.Session.Subscriptions, sub.Filter)
	r.chargeNames(sub.Session, -match.PathCost(sub.Filter))
	r.Stats.Subscriptions--
	r.keeper.StoreFilter(sub, true)
	r.announceSubscribers(now, sub.Filter)
}

// Filters returns the session's filters, in order.
func (c *Conn) Filters() []string {
	if !c.lock() {
		return nil
	}
	defer c.unlock()
	return c.session.Filters()
}

// ReplayRetained queues the retained messages of all the session's filters, as if
// it had just subscribed to each. It may block, so it is not for a packet loop.
func (c *Conn) ReplayRetained(now time.Time) {
	filters := c.Filters()
	if !c.lock() {
		return
	}
	defer c.unlock()
	for _, filter := range filters {
		if sub := c.session.Subscriptions[filter]; sub != nil && c.Closed() == nil {
			if refusal := c.request(c.core.At(now), filter, sub.Options, false); refusal != nil {
				c.core.Close(c.core.At(now), c, refusal)
			}
		}
		c.core.Yield(batchSize)
	}
}
