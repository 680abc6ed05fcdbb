package route

import (
	"strings"
	"time"
)

// deliveriesPerCall bounds one PublishAll, however many subscribers there are.
const deliveriesPerCall = 32 << 10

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
	// Once is a QoS 2 packet id. Until ReleaseOnce, a message that repeats it
	// succeeds and is passed to nobody.
	Once uint16
	Age  time.Duration // how long ago it was made
	// Serial counts the messages of Hello.Stream.
	Serial uint64

	except *[]string
}

// Except returns the names that PublishToAny has published p under already. It is
// not for their subscribers.
func (p *Publication) Except() []string {
	if p.except == nil {
		return nil
	}
	return *p.except
}

// Publish queues a message for every matching subscriber, or for none.
func (c *Conn) Publish(now time.Time, p *Publication) error {
	if !c.lock() {
		return c.Closed()
	}
	defer c.unlock()
	_, err := c.publish(c.core.At(now), p)
	return err
}

// PublishAll is Publish for a run of messages, under one lock. It stops at the
// first error, and returns how many were accepted.
func (c *Conn) PublishAll(now time.Time, run []Publication) (accepted int, err error) {
	if !c.lock() {
		return 0, c.Closed()
	}
	defer c.unlock()
	at, total := c.core.At(now), 0
	for i := range run {
		if total >= deliveriesPerCall { // the front serves others, and comes back
			c.waker.Wake()
			return i, ErrBusy
		}
		deliveries, err := c.publish(at, &run[i])
		if err != nil {
			return i, err
		}
		total += deliveries
	}
	return len(run), nil
}

func (c *Conn) publish(now Instant, p *Publication) (deliveries int, err error) {
	if p.Once != 0 && c.session.Once.has(p.Once) {
		return 0, nil
	}
	t, refusal := c.check(p)
	if refusal != nil {
		return 0, c.refuse(refusal)
	}
	targets := c.core.index.Targets(t)
	if err := c.checkRoom(now, p, targets); err != nil {
		return 0, err
	}
	c.accept(now, t, targets, p)
	return len(targets), nil
}

// Targets returns the sessions that subscribe to t.
func (r *Core) Targets(t *Topic) []Target { return r.index.Targets(t) }

func (c *Conn) check(p *Publication) (t *Topic, refusal *Refusal) {
	r := c.core
	switch {
	case len(p.Payload) > r.Limits.Message:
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

// CheckMessage returns a refusal unless a client with every right could publish this.
func (r *Core) CheckMessage(name string, payload []byte) *Refusal {
	return r.checkMessage(name, payload, nil)
}

func (r *Core) checkMessage(name string, payload []byte, rights Rights) *Refusal {
	if len(payload) > r.Limits.Message {
		return r.tooLarge(len(payload))
	}
	return r.checkName(name, rights)
}

func (r *Core) tooLarge(size int) *Refusal {
	return Refuse(TooLarge, "a message of %d bytes is over the limit of %d", size, r.Limits.Message)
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

func (c *Conn) accept(now Instant, t *Topic, targets []Target, p *Publication) {
	r, s := c.core, c.session
	data := p.Payload
	if p.Encoded != nil {
		data = p.Encoded
	}
	m := r.Pool.New(t, data, len(data)-len(p.Payload), p.QoS, now.Add(-p.Age))
	wait := r.keeper.Publish(now, s, m, p, targets)
	r.Pool.Release(m)
	if s.Accepted = p.Serial; p.Once != 0 {
		s.Once.add(p.Once)
	}
	if wait || p.Once != 0 && s.Persistent != nil {
		// The session's own record shares the commit, which makes a repeat harmless.
		r.MarkChanged(s)
		r.Await(c)
	}
	r.Stats.Received++
	r.Stats.ReceivedBytes += uint64(len(p.Payload))
	if r.Trace != nil {
		r.Trace(s.Name, t.Name, p.Payload)
	}
}

// PublishToAny publishes one payload under several names, or under none. Each
// subscriber gets one copy, under the first name that it matches.
func (c *Conn) PublishToAny(now time.Time, names []string, payload []byte, qos uint8) error {
	if !c.lock() {
		return c.Closed()
	}
	defer c.unlock()
	r, at := c.core, c.core.At(now)
	topics, targets := make([]*Topic, len(names)), make([][]Target, len(names))
	served := map[*Session]bool{}
	// Checked as if it followed all the names, so that the keeper has room for them.
	p := &Publication{Payload: payload, QoS: qos, except: &names}
	for i, name := range names {
		p.Topic = []byte(name)
		t, refusal := c.check(p)
		if refusal != nil {
			return c.refuse(refusal)
		}
		for _, to := range r.index.Targets(t) {
			if !served[to.Session] {
				served[to.Session] = true
				targets[i] = append(targets[i], to)
			}
		}
		if err := c.checkRoom(at, p, targets[i]); err != nil {
			return err
		}
		topics[i] = t
	}
	for i, t := range topics {
		p.except = new(names[:i])
		c.accept(at, t, targets[i], p)
	}
	return nil
}

// ReleaseOnce lets a QoS 2 packet id stand for a new message again.
func (c *Conn) ReleaseOnce(id uint16) {
	if c.lock() {
		defer c.unlock()
		c.session.Once.remove(id)
		c.core.save(c.session)
	}
}
