package route

import (
	"cmp"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/queue"
	"github.com/pipit-iot/pipit/internal/topic"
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
	// Properties are passed on unread, so the front must have checked them.
	Properties []byte
	QoS        uint8
	Retain     bool
	// Once is a QoS 2 packet id. Until ReleaseOnce, a message that repeats it
	// succeeds and is passed to nobody.
	Once   uint16
	Age    time.Duration // how long ago it was made
	Expiry time.Duration // the age at which it is dropped; 0 for never
	// Serial counts the messages of Hello.Stream.
	Serial uint64

	except *[]string
}

func (p *Publication) size() int { return len(p.Payload) + len(p.Properties) }

// message returns p as one that the caller holds.
func (r *Core) message(now Instant, t *Topic, p *Publication) *queue.Message {
	data, made, extras := p.Payload, now.Add(-p.Age), queue.Extras{Properties: p.Properties}
	if p.Encoded != nil {
		data = p.Encoded
	}
	if p.Expiry > 0 {
		extras.Expires = max(made.Add(max(p.Expiry, time.Millisecond)), 1)
	}
	return r.Pool.NewWith(t, data, len(data)-len(p.Payload), p.QoS, made, extras)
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
	if verb, found := strings.CutPrefix(t.Name, controlPrefix); found {
		return 0, c.command(verb, p)
	}
	members, ranked := c.core.index.Pick(t, nil, c.core.rank)
	targets := c.core.Targets(t, c.session, members)
	if err := c.checkRoom(now, p, targets); err != nil {
		return 0, err
	}
	c.accept(now, t, targets, p)
	return len(targets) + ranked, nil
}

// recipients chooses among each group's members as if this broker had them all.
func (r *Core) recipients(t *Topic, from *Session, except ...string) []Target {
	members, _ := r.index.Pick(t, except, r.rank)
	return r.Targets(t, from, members)
}

// rank has a group's messages go to members that can take them now, and to absent ones last.
func (r *Core) rank(to Target) (rank int) {
	if to.Session.away() {
		rank = 2
	}
	if r.full(to.Session) || r.Lossy(&to) && r.tooFullForLossy(to.Session) {
		rank++
	}
	return rank
}

// Targets returns who gets a message on t from a session, which may be nil: its
// subscribers, and these members of groups. They are valid until the next call.
func (r *Core) Targets(t *Topic, from *Session, members []Target) []Target {
	if from != nil && from.noLocal {
		return r.index.WithMembers(r.index.TargetsFrom(t, from), members)
	}
	return r.index.WithMembers(r.index.Targets(t), members)
}

// EntryFor returns how a target gets a live message.
func EntryFor(to *Target, m *queue.Message, retain bool) queue.Entry {
	return queue.Entry{Message: m, IDs: to.IDs, QoS: min(to.QoS, m.QoS), Marks: queue.Retain.If(retain && to.KeepRetain)}
}

func (c *Conn) check(p *Publication) (t *Topic, refusal *Refusal) {
	r := c.core
	switch {
	case p.size() > r.Limits.Message || len(p.Properties) > MaxProperties:
		return nil, r.checkSize(p.Payload, p.Properties)
	case p.TopicID == 0:
		if t, refusal = r.resolve(p.Topic); refusal == nil {
			refusal = checkSender(c.session.rights, t.Name)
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
		refusal = r.checkRetained(c.session, t.Name, p)
	}
	return t, refusal
}

// CheckMessage returns a refusal unless a client with every right could publish this.
func (r *Core) CheckMessage(name string, payload, properties []byte) *Refusal {
	return r.checkMessage(name, payload, properties, nil)
}

func (r *Core) checkMessage(name string, payload, properties []byte, rights Rights) *Refusal {
	return cmp.Or(r.checkSize(payload, properties), r.checkPath(name, topic.CheckName), checkPublisher(rights, name))
}

func (r *Core) checkSize(payload, properties []byte) *Refusal {
	if len(properties) > MaxProperties {
		return Refuse(TooLarge, "properties of %d bytes are over the limit of %d", len(properties), MaxProperties)
	}
	if size := len(payload) + len(properties); size > r.Limits.Message {
		return Refuse(TooLarge, "a message of %d bytes is over the limit of %d", size, r.Limits.Message)
	}
	return nil
}

func checkPublisher(rights Rights, name string) *Refusal {
	if strings.HasPrefix(name, sysPrefix) && !topic.Match(BridgeState, name) {
		return Refuse(Denied, "only the broker publishes under %s", sysPrefix)
	}
	if rights != nil && !rights.MayPublish(name) {
		return Refuse(Denied, "no permission to publish to %.80q", name)
	}
	return nil
}

func (c *Conn) accept(now Instant, t *Topic, targets []Target, p *Publication) {
	r, s := c.core, c.session
	m := r.message(now, t, p)
	wait := r.keeper.Publish(now, s, m, p, targets)
	r.Pool.Release(m)
	s.noteAccepted(p)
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

func (s *Session) noteAccepted(p *Publication) {
	if s.Accepted = p.Serial; p.Once != 0 {
		s.Once.add(p.Once)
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
		if refusal = cmp.Or(refusal, checkPublisher(nil, name)); refusal != nil {
			return c.refuse(refusal)
		}
		for _, to := range r.recipients(t, c.session, names[:i]...) {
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
