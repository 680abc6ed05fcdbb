package route

import (
	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// maxRequests bounds those of all sessions together.
const maxRequests = 1 << 20

// Request is a subscription that waits for its retained messages. It takes effect
// after the last of them, so they come before every live one and nobody else waits.
// Until then its connection's tickets do not settle, and it publishes nothing.
type Request struct {
	Target
	Filter string

	conn      *Conn
	sub       *Subscription
	subscribe bool // and does not only ask for the retained messages again
	replay    bool
	waiting   bool
}

func (c *Conn) request(now Instant, filter string, options Options, subscribe bool) *Refusal {
	r := c.core
	if limit := 2 * r.Limits.Subscriptions; int(c.requests) >= limit {
		return Refuse(Limit, "the session has reached its limit of %d unanswered subscriptions", limit)
	}
	if r.deferred.requests >= maxRequests {
		return Refuse(Limit, "the broker has reached its limit of %d unanswered subscriptions", maxRequests)
	}
	q := &Request{Target: match.NewTarget(c.session, options), Filter: filter, conn: c, subscribe: subscribe}
	q.replay = !options.Shared && (options.Replay == ReplayAlways || options.Replay == ReplayIfNew && c.session.Subscriptions[filter] == nil)
	later, refusal := r.keeper.FetchRetained(q)
	if refusal != nil {
		return refusal
	}
	if q.sub = r.subscribe(q.Target, filter); later {
		q.wait()
	} else {
		q.Complete(now)
	}
	return nil
}

func (q *Request) wait() {
	if r, c := q.conn.core, q.conn; !q.waiting {
		q.waiting = true
		c.requests++
		r.deferred.requests++
		r.hold(c, r.commits.open)
		r.AwaitAttempt(c)
	}
}

// Urged reports that others have had to wait for this connection's queue while it waited
// for a subscription. From then on its front should not keep messages behind such an answer.
func (c *Conn) Urged() bool {
	c.core.Lock()
	defer c.unlock()
	return c.urged
}

// urge starts the time for a stall afresh, since the client may have been sent nothing.
func (c *Conn) urge(now Instant) {
	if c.requests > 0 && !c.urged {
		c.urged, c.activeAt = true, now
		c.waker.Wake()
	}
}

// Wanted reports that retained messages were asked for, and that neither the
// subscription nor the connection has ended.
func (q *Request) Wanted() bool {
	return q.replay && q.conn.Closed() == nil && q.Session.Subscriptions[q.Filter] == q.sub
}

// Send queues a retained message. An empty one says that one which was sent is cleared.
func (q *Request) Send(now Instant, m *queue.Message) {
	if expires := m.Extras().Expires; q.Wanted() && q.Session.mayRead(m.Topic.Name) && (expires == 0 || now < expires) {
		q.conn.core.sendDirect(now, q.Target, m, len(m.Payload()) > 0)
	}
}

// sendDirect queues a message that no client has just published.
func (r *Core) sendDirect(now Instant, to Target, m *queue.Message, retained bool) {
	if !r.Drops(now, &to) {
		e := EntryFor(&to, m, false)
		e.Marks = queue.Retained.If(retained)
		r.keeper.Enqueue(now, to.Session, e)
	}
}

// Complete sends the retained messages that the router holds, and then puts the
// subscription in force: at once if they are few. Every request of an open
// connection needs it once, even one that is not Wanted.
func (q *Request) Complete(now Instant) {
	// A connection's subscriptions take effect in order: a dashboard must have the setpoints before a reading.
	if r := q.conn.core; q.conn.Closed() != nil || r.replays.requestsOf[q.conn] == nil && (!q.Wanted() || r.replayAtOnce(now, q)) {
		q.finish(now)
	} else {
		q.wait()
		q.conn.core.replayLater(q)
	}
}

func (q *Request) finish(now Instant) {
	r, c, s := q.conn.core, q.conn, q.Session
	// A session that outlives the connection keeps the subscription, so that one must be in force.
	if q.subscribe && !s.ended && s.Subscriptions[q.Filter] == q.sub {
		r.activate(q.sub, q.Target)
		r.keeper.StoreFilter(q.sub, false)
		r.save(s)
		r.greetWatcher(now, q.sub)
		r.announceSubscribers(now, q.Filter)
	}
	if !q.waiting || c.Closed() != nil {
		return
	}
	r.deferred.requests--
	if c.requests--; c.requests == 0 {
		r.save(s)
		c.tickets.heldUntil.Store(uint64(c.tickets.required))
		c.waker.Wake()
		r.Unblock()
	}
}
