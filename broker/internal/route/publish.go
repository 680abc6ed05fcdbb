package route

import (
	"strings"
	"time"
)

// Publication is a message on its way in. The router copies what it keeps.
type Publication struct {
	// The topic is one that Create returned, or else it is named.
	TopicID uint64
	Topic   []byte
	Payload []byte
	// Encoded, if set, is the message as a native record, and ends with Payload.
	// It comes back in each Delivery, so that nobody encodes it again.
	Encoded []byte
	QoS     uint8
	Retain  bool
	Age     time.Duration // how long ago it was made
	// Once is a QoS 2 packet id. Until ReleaseOnce, a message that repeats it
	// succeeds and is passed to nobody.
	Once uint16
	// Serial counts the messages of Hello.Stream.
	Serial uint64
}

// Publish queues a message for every matching subscriber, or for none.
func (c *Conn) Publish(now time.Time, p *Publication) error {
	if !c.lock() {
		return c.Closed()
	}
	defer c.unlock()
	return c.publish(c.router.clock.at(now), p)
}

// PublishAll is Publish for a run of messages, under one lock. It stops at the
// first error, and returns how many were accepted.
func (c *Conn) PublishAll(now time.Time, run []Publication) (accepted int, err error) {
	if !c.lock() {
		return 0, c.Closed()
	}
	defer c.unlock()
	at := c.router.clock.at(now)
	for i := range run {
		if err := c.publish(at, &run[i]); err != nil {
			return i, err
		}
	}
	return len(run), nil
}

func (c *Conn) publish(now instant, p *Publication) error {
	r, s := c.router, c.session
	if p.Once != 0 && s.once[p.Once] {
		return nil
	}
	t, refusal := c.check(p)
	if refusal != nil {
		return r.refuse(c, refusal)
	}
	targets := r.targetsOf(t)
	if err := r.checkRoom(now, c, targets, p.Retain, 1); err != nil {
		return err
	}
	c.accept(now, t, targets, p, nil)
	return nil
}

func (c *Conn) check(p *Publication) (t *Topic, refusal *Refusal) {
	r := c.router
	switch {
	case len(p.Payload) > r.limits.Message:
		return nil, r.tooLarge(len(p.Payload))
	case p.TopicID == 0:
		if t, refusal = r.resolve(p.Topic); refusal == nil {
			refusal = checkPublisher(c.session.rights, t.Name)
		}
	case c.lastHeld != nil && c.lastHeld.ID == p.TopicID:
		t = c.lastHeld
	default:
		if t = c.held[p.TopicID]; t == nil {
			return nil, Refuse(Protocol, "topic id %d was not created in this session", p.TopicID)
		}
		c.lastHeld = t
	}
	if refusal == nil && p.Retain {
		refusal = r.checkRetained(t.Name, p.Payload)
	}
	return t, refusal
}

func (r *Router) tooLarge(size int) *Refusal {
	return Refuse(TooLarge, "a message of %d bytes is over the limit of %d", size, r.limits.Message)
}

func checkPublisher(rights Rights, name string) *Refusal {
	if strings.HasPrefix(name, sysPrefix) {
		return Refuse(Denied, "only the broker publishes under %s", sysPrefix)
	}
	if rights != nil && !rights.MayPublish(name) {
		return Refuse(Denied, "no permission to publish to %.80q", name)
	}
	return nil
}

func (c *Conn) accept(now instant, t *Topic, targets []target, p *Publication, unless []string) {
	r, s := c.router, c.session
	data := p.Payload
	if p.Encoded != nil {
		data = p.Encoded
	}
	m := r.newMessage(t, data, len(data)-len(p.Payload), p.QoS, now.add(-p.Age))
	written := r.keeper.post(now, s, m, targets, p.Retain, unless)
	r.drop(m)
	s.accepted = p.Serial
	if p.Once != 0 {
		if s.once == nil {
			s.once = map[uint16]bool{}
		}
		s.once[p.Once] = true
	}
	if written || p.Once != 0 && s.backlog != nil {
		// The session's own record shares the commit, which makes a repeat harmless.
		r.journal.touch(s)
		r.journal.await(c)
	}
	r.stats.Received++
	r.stats.ReceivedBytes += uint64(len(p.Payload))
	if r.config.Trace != nil {
		r.config.Trace(s.name, t.Name, p.Payload)
	}
}

// PublishToAny publishes one payload under several names, or under none. Each
// subscriber gets one copy, under the first name that it matches.
func (c *Conn) PublishToAny(now time.Time, names []string, payload []byte, qos uint8) error {
	if !c.lock() {
		return c.Closed()
	}
	defer c.unlock()
	r, at := c.router, c.router.clock.at(now)
	if r.shared != nil && !fitsUnless(names) {
		return r.refuse(c, Refuse(TooLarge, "one message can have at most %d names, of %d bytes together", maxLoad, MaxUnless))
	}
	topics, targets := make([]*Topic, len(names)), make([][]target, len(names))
	served := map[*session]bool{}
	for i, name := range names {
		t, refusal := c.check(&Publication{Topic: []byte(name), Payload: payload})
		if refusal != nil {
			return r.refuse(c, refusal)
		}
		for _, to := range r.targetsOf(t) {
			if !served[to.session] {
				served[to.session] = true
				targets[i] = append(targets[i], to)
			}
		}
		if err := r.checkRoom(at, c, targets[i], false, len(names)); err != nil {
			return err
		}
		topics[i] = t
	}
	for i, t := range topics {
		c.accept(at, t, targets[i], &Publication{Payload: payload, QoS: qos}, names[:i])
	}
	return nil
}

// ReleaseOnce lets a QoS 2 packet id stand for a new message again.
func (c *Conn) ReleaseOnce(id uint16) {
	if c.lock() {
		defer c.unlock()
		delete(c.session.once, id)
		c.router.save(c.session)
	}
}

// distribute queues m for the targets, and reports whether it must be stored.
// The caller has checked that there is room, or cannot wait for it.
func (r *Router) distribute(now instant, m *message, targets []target, retained bool) (written bool) {
	var owed []debt
	for _, to := range targets {
		s, e := to.session, entry{message: m, qos: min(to.qos, m.qos), retained: retained}
		switch limit := r.overflows(s); {
		case limit != "":
			r.lose(s, 1, limit)
			written = written || s.backlog != nil
		case to.lossy && r.full(s):
			r.lose(s, 1, "queue")
		case s.backlog != nil:
			owed = append(owed, debt{s.backlog.id, e.qos, retained})
			r.owe(now, s, e)
		default:
			r.enqueue(now, s, e)
			s.signal()
		}
	}
	if owed != nil {
		r.appendToLog(m, owed)
	}
	return written || owed != nil
}
