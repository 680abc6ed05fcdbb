package route

import (
	"cmp"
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
	if refusal := r.checkSubscription(s, filter, options); refusal != nil {
		return false, c.refuse(refusal)
	}
	if old := s.Subscriptions[filter]; old != nil && old.Shared != options.Shared {
		r.unsubscribe(r.At(now), old)
	}
	added = s.Subscriptions[filter] == nil
	if refusal := c.request(r.At(now), filter, options, true); refusal != nil {
		return false, c.refuse(refusal)
	}
	return added, nil
}

func (r *Core) checkSubscription(s *Session, filter string, options Options) *Refusal {
	if refusal := cmp.Or(r.checkPath(filter, topic.CheckFilter), checkFilter(s.rights, filter, options)); refusal != nil {
		return refusal
	}
	switch {
	case s.Subscriptions[filter] != nil:
		return nil
	case len(s.Subscriptions) >= r.Limits.Subscriptions:
		return Refuse(Limit, "the session has reached its limit of %d subscriptions", r.Limits.Subscriptions)
	}
	return r.checkNames(s.names, match.PathCost(filter))
}

func checkFilter(rights Rights, filter string, options Options) *Refusal {
	switch _, shared, ok := topic.SplitShared(filter); {
	case !options.Shared && rights != nil && !rights.MaySubscribe(filter):
		return Refuse(Denied, "no permission to subscribe to %.80q", filter)
	case !options.Shared:
	case !ok:
		return Refuse(InvalidTopic, "%.80q is not of the form %sGROUP/FILTER", filter, topic.SharePrefix)
	case options.NoLocal:
		return Refuse(Protocol, "a shared subscription cannot be no-local")
	// Or the group would lose what fell to a member that may not read it.
	case rights != nil && !rights.MayReadAll(shared):
		return Refuse(Denied, "no permission to read all of %.80q, as each member of a group must", shared)
	}
	return nil
}

// RestoreFilter puts a stored subscription back in force.
func (r *Core) RestoreFilter(s *Session, filter string, options Options) {
	to := match.NewTarget(s, options)
	r.activate(r.subscribe(to, filter), to)
}

func (r *Core) activate(sub *Subscription, to Target) {
	s := to.Session
	sub.Target, sub.Active = to, true
	s.noLocal, s.shares = s.noLocal || to.NoLocal, s.shares || to.Shared
	r.index.Invalidate()
}

// subscribe finds a subscription, or adds one that is not in force yet.
func (r *Core) subscribe(to Target, filter string) *Subscription {
	s := to.Session
	sub := s.Subscriptions[filter]
	if sub == nil {
		if s.Subscriptions == nil {
			s.Subscriptions = map[string]*Subscription{}
		}
		sub = &Subscription{Target: to, Filter: filter}
		s.Subscriptions[filter] = sub
		r.index.Add(sub)
		r.chargeNames(s, match.PathCost(filter))
		r.Stats.Subscriptions++
	}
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

// MayJoin reports whether a user's session of that name may be in a group.
func (r *Core) MayJoin(user, client, filter string) bool {
	return checkFilter(r.rightsOf(user, client), filter, Options{Shared: true}) == nil
}
