package route

import (
	"cmp"
	"slices"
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
}

func (w *Will) cost() int64 {
	if w == nil {
		return 0
	}
	return int64(queue.Cost(w.Topic, w.Payload))
}

// WillDelay is how long a stored will waits for its client to return.
func WillDelay(keepAlive time.Duration) time.Duration { return max(keepAlive*3/2, time.Millisecond) }

func (r *Core) checkWill(w *Will, rights Rights) *Refusal {
	if w == nil {
		return nil
	}
	return cmp.Or(r.checkMessage(w.Topic, w.Payload, rights), r.checkNames(0, w.cost()))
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
		r.keeper.StoreWill(s, w, cmp.Or(c.keepAlive, defaultKeepAlive))
	}
	r.chargeNames(s, w.cost()-c.will.cost())
	c.will = w
}

func (r *Core) publishWill(now Instant, s *Session, w *Will) {
	if checkPublisher(r.rightsOf(s.User), w.Topic) != nil {
		return
	}
	p := &Publication{Payload: w.Payload, QoS: w.QoS, Retain: w.Retain}
	if refusal := r.checkRetained(w.Topic, w.Payload); p.Retain && refusal != nil {
		r.Logger.Warn("a will was published but not retained", "client", s.Name, "detail", refusal.Detail)
		p.Retain = false
	}
	m := r.Pool.New(r.Topics.Intern(w.Topic), w.Payload, 0, w.QoS, now)
	defer r.Pool.Release(m)
	r.keeper.Publish(now, s, m, p, r.index.Targets(m.Topic))
}

// PublishStoredWill publishes and deletes the will of a client that was connected
// when its broker ended.
func (r *Core) PublishStoredWill(now Instant, s *Session, w *Will) {
	r.Logger.Warn("publishing the will of a client that did not return", "client", s.Name)
	r.keeper.StoreWill(s, nil, 0)
	r.publishWill(now, s, w)
}

// Orphan is a stored will whose client has not come back since the start.
type Orphan struct {
	Client, User string
	Will         *Will
	Due          Instant
}

type orphans struct {
	byClient map[string]*Orphan
	byDue    []Orphan
}

// RestoreWills has each will published when it is due, unless its client returns.
func (r *Core) RestoreWills(wills []Orphan) {
	slices.SortStableFunc(wills, func(a, b Orphan) int { return cmp.Compare(a.Due, b.Due) })
	r.orphans = orphans{map[string]*Orphan{}, wills}
	for i := range wills {
		r.orphans.byClient[wills[i].Client] = &wills[i]
	}
}

func (r *Core) cancelOrphan(s *Session) {
	if r.orphans.byClient[s.Name] != nil {
		delete(r.orphans.byClient, s.Name)
		r.keeper.StoreWill(s, nil, 0)
	}
}

func (r *Core) publishOrphans(now Instant) {
	all := &r.orphans
	for len(all.byClient) > 0 && all.byDue[0].Due <= now {
		o := all.byDue[0]
		if all.byDue = all.byDue[1:]; all.byClient[o.Client] != nil {
			delete(all.byClient, o.Client)
			r.PublishStoredWill(now, &Session{Name: o.Client, User: o.User}, o.Will)
		}
		r.Yield(batchSize)
	}
	if len(all.byClient) == 0 {
		*all = orphans{}
	}
}
