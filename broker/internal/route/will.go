package route

import (
	"cmp"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/topic"
)

// defaultPatience stands in for the keep-alive of a client that set none.
const defaultPatience = time.Minute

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
	return int64(messageCost(w.Topic, w.Payload))
}

// orphan is the will of a client that was connected when the broker died.
type orphan struct {
	client, user string
	will         *Will
	due          instant
}

func (r *Router) checkWill(w *Will, rights Rights) *Refusal {
	if w == nil {
		return nil
	}
	if len(w.Payload) > r.limits.Message {
		return r.tooLarge(len(w.Payload))
	}
	return cmp.Or(r.checkPath(w.Topic, topic.CheckName), checkPublisher(rights, w.Topic), r.checkNames(0, w.cost()))
}

// SetWill replaces the connection's will, or with nil removes it.
func (c *Conn) SetWill(w *Will) error {
	if !c.lock() {
		return c.Closed()
	}
	defer c.unlock()
	if refusal := c.router.checkWill(w, c.session.rights); refusal != nil {
		return c.router.refuse(c, refusal)
	}
	c.router.setWill(c, w)
	return nil
}

func (r *Router) setWill(c *Conn, w *Will) {
	s := c.session
	if s.name != "" && (w != nil || c.will != nil) {
		r.keeper.keepWill(c, w)
	}
	r.chargeNames(s, w.cost()-c.will.cost())
	c.will = w
}

// patience is the keep-alive that the connection's will waits by after a crash.
func (c *Conn) patience() time.Duration { return cmp.Or(c.keepAlive, defaultPatience) }

func (r *Router) publishWill(now instant, s *session, w *Will) {
	if checkPublisher(s.rights, w.Topic) != nil {
		return
	}
	t, retain := r.topicNamed(w.Topic), w.Retain
	if refusal := r.checkRetained(w.Topic, w.Payload); retain && refusal != nil {
		r.log.Warn("a will was published but not retained", "client", s.name, "detail", refusal.Detail)
		retain = false
	}
	m := r.newMessage(t, w.Payload, 0, w.QoS, now)
	r.keeper.post(now, s, m, r.targetsOf(t), retain, nil)
	r.drop(m)
}

func (r *Router) orphanOfAnother(client, user string) bool {
	o, found := r.orphans[client]
	return found && o.user != user
}

// adoptOrphan cancels the will of a client that came back in time.
func (r *Router) adoptOrphan(client string) {
	if _, found := r.orphans[client]; found {
		delete(r.orphans, client)
		r.journal.set(willKey(client), nil)
	}
}

func (r *Router) publishOrphans(now instant) {
	var due []orphan
	for _, o := range r.orphans {
		if o.due <= now {
			due = append(due, o)
		}
	}
	slices.SortFunc(due, func(a, b orphan) int { return cmp.Compare(a.client, b.client) })
	for _, o := range due {
		r.log.Warn("publishing the will of a client that did not return", "client", o.client)
		r.adoptOrphan(o.client)
		r.publishWill(now, &session{name: o.client, rights: r.rightsOf(o.user)}, o.will)
	}
}
