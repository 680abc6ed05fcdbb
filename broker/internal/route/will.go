package route

import (
	"cmp"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// defaultKeepAlive stands in for that of a client that set none.
const defaultKeepAlive = time.Minute

// Will is a message to publish if a client goes without a goodbye. The router
// keeps it, so the caller must not change it.
type Will struct {
	Topic   string
	Payload []byte
	QoS     uint8
	Retain  bool

	Properties []byte
	Expiry     time.Duration // counts from its publication
	// Delay is how long the client of a persistent session has to return, and so cancel it.
	Delay time.Duration
	// Due is when that ends. The router sets it, in a copy, once the connection has ended.
	Due Instant
}

func (w *Will) cost() int64 {
	if w == nil {
		return 0
	}
	return int64(queue.Cost(w.Topic, len(w.Payload)+len(w.Properties)))
}

// Wait is how long a stored will waits for a client whose broker has ended.
func (w *Will) Wait(keepAlive time.Duration) time.Duration {
	return max(keepAlive*3/2, w.Delay, time.Millisecond)
}

func (r *Core) checkWill(w *Will, rights Rights) *Refusal {
	if w == nil {
		return nil
	}
	return cmp.Or(r.checkMessage(w.Topic, w.Payload, w.Properties, rights), r.checkNames(0, w.cost()))
}

// SetWill replaces the connection's will, or with nil removes it.
func (c *Conn) SetWill(w *Will) error {
	if !c.lock() {
		return c.Closed()
	}
	defer c.unlock()
	if refusal := c.core.checkWill(w, c.session.rights); refusal != nil {
		return c.refuse(refusal)
	}
	c.core.setWill(c, w)
	return nil
}

// SetKeepAlive changes how long the will waits for the client after a crash, as
// a client that goes to sleep needs.
func (c *Conn) SetKeepAlive(d time.Duration) {
	if !c.lock() {
		return
	}
	defer c.unlock()
	if c.keepAlive != d {
		c.keepAlive = d
		c.core.setWill(c, c.will)
	}
}

func (r *Core) setWill(c *Conn, w *Will) {
	s := c.session
	if s.Name != "" && (w != nil || c.will != nil) {
		r.keeper.StoreWill(s, r.capDelay(s, w), cmp.Or(c.keepAlive, defaultKeepAlive))
	}
	r.chargeNames(s, w.cost()-c.will.cost())
	c.will = w
}

// capDelay returns a copy of w that waits no longer than its session does.
func (r *Core) capDelay(s *Session, w *Will) *Will {
	if w == nil {
		return nil
	}
	capped := *w
	if capped.Delay = 0; s.outlives() {
		capped.Delay = min(w.Delay, r.Limits.Stay(s.Persistent.Expiry))
	}
	return &capped
}

// releaseWill publishes the will of a connection that has ended, now or after its delay.
func (r *Core) releaseWill(now Instant, s *Session, w *Will, kept bool) {
	if w = r.capDelay(s, w); kept && w.Delay > 0 {
		w.Due = now.Add(w.Delay)
		r.keeper.StoreWill(s, w, 0)
	} else {
		r.publishWill(now, s, s.User, w)
	}
}

func (r *Core) publishWill(now Instant, s *Session, user string, w *Will) {
	owner := &Session{User: user, rights: r.rightsOf(user, s.Name)}
	if checkPublisher(owner.rights, w.Topic) != nil {
		return
	}
	p := &Publication{Payload: w.Payload, Properties: w.Properties, Expiry: w.Expiry, QoS: w.QoS, Retain: w.Retain}
	if refusal := r.checkRetained(owner, w.Topic, p); p.Retain && refusal != nil {
		r.Logger.Warn("a will was published but not retained", "client", s.Name, "detail", refusal.Detail)
		p.Retain = false
	}
	m := r.message(now, r.Topics.Intern(w.Topic), p)
	defer r.Pool.Release(m)
	r.keeper.Publish(now, s, m, p, r.recipients(m.Topic, s))
}

// PublishStoredWill publishes and deletes the will that a user's client left under the name of s.
func (r *Core) PublishStoredWill(now Instant, s *Session, user string, w *Will) {
	r.Logger.Warn("publishing the will of a client that did not return", "client", s.Name)
	r.keeper.StoreWill(s, nil, 0)
	r.publishWill(now, s, user, w)
}

// OwedOnReturn reports whether a stored will is published though its name has connected
// again: its delay has passed, or the session that it waited for has ended.
func (w *Will) OwedOnReturn(now Instant, resumed bool) bool {
	return w.Due != 0 && (!resumed || w.Due <= now)
}

// orphan is a will whose client is away.
type orphan struct {
	user  string
	will  *Will
	timer *Timer
}

// ScheduleWill has a will published when it is due, unless its client returns.
func (r *Core) ScheduleWill(client, user string, w *Will, due Instant) {
	r.budget.names += w.cost()
	r.orphans[client] = &orphan{user, w, r.StartTimer(due, func(now Instant) {
		r.takeOrphan(client)
		r.PublishStoredWill(now, cmp.Or(r.named[client], &Session{Name: client, User: user}), user, w)
	})}
}

func (r *Core) takeOrphan(client string) *orphan {
	o := r.orphans[client]
	if o != nil {
		delete(r.orphans, client)
		r.StopTimer(o.timer)
		r.budget.names -= o.will.cost()
	}
	return o
}

func (r *Core) settleOrphan(now Instant, s *Session, resumed bool) {
	switch o := r.takeOrphan(s.Name); {
	case o == nil:
	case o.will.OwedOnReturn(now, resumed):
		r.PublishStoredWill(now, s, o.user, o.will)
	default:
		r.keeper.StoreWill(s, nil, 0)
	}
}
