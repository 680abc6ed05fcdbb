package route

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// Delivery is a message on its way out. It is valid only while it is visited.
type Delivery struct {
	// Serial counts the session's messages from 1, with a gap for each that has
	// expired or that the client may no longer read. It stays the same across reconnects and restarts.
	Serial     uint64
	Topic      *Topic // may be kept
	Payload    []byte
	Encoded    []byte // from Publication, and nil if it gave none
	Properties []byte
	IDs        []uint32 // of the subscriptions that it matched
	QoS        uint8
	Retained   bool // sent because of a new subscription
	Retain     bool // Retained, or published so and matched with KeepRetain
	Again      bool // an earlier connection may have sent it
	Received   bool // it needs only its release: MarkReceived was called, or it has expired at QoS 2
	// Begun is for take to set, when it refuses a message of which it has sent a part.
	// The message can then no longer expire.
	Begun bool
	// Skip is for take to set, when it takes a message and sends nothing, so that no Ack will come.
	Skip      bool
	Age       time.Duration
	ExpiresIn time.Duration // 0 for never
}

// Push adds to the queue of s, whatever its limits, and wakes its connection.
func (r *Core) Push(now Instant, s *Session, e queue.Entry) {
	if s.Queue.Len() == 0 && s.Conn != nil {
		s.Conn.activeAt = now
	}
	if s.Queue.Push(&r.Pool, e); s.Persistent == nil || s.sendable(s.Queue.Len()-1) {
		s.Wake()
	}
}

// sendable reports whether the entry i of the queue would keep its serial through a crash.
func (s *Session) sendable(i int) bool {
	return s.Persistent == nil || s.Queue.Acked+uint64(i) < s.Persistent.sendable
}

// Wake tells the session's connection, if it has one, that there is more to Drain.
func (s *Session) Wake() {
	if c := s.Conn; c != nil && !c.woken {
		c.woken = true
		c.waker.Wake()
	}
}

// Drain shows take the waiting messages in order, until there are none or take
// returns false. That message is shown again by the next Drain, so a long one can
// be copied in pieces; no Wake is owed until a Drain has run dry. A message that
// was taken stays queued until Ack. take runs under the router's lock, so it must
// neither block nor call the router.
func (c *Conn) Drain(now time.Time, take func(*Delivery) bool) {
	if !c.lock() {
		return
	}
	defer c.unlock()
	r, s, q, at := c.core, c.session, &c.session.Queue, c.core.At(now)
	for ; q.Sent < q.Len() && s.sendable(q.Sent); q.Sent++ {
		e := q.At(q.Sent)
		if !s.mayRead(e.Message.Topic.Name) {
			e.Marks |= queue.Skipped
			continue
		}
		d := r.describe(at, s, e)
		if d == nil {
			e.Marks |= queue.Skipped
			r.Stats.Expired++
			continue
		}
		if !take(d) {
			e.Marks = e.Marks&^queue.Begun | queue.Begun.If(d.Begun)
			return
		}
		if d.Skip {
			e.Marks, d.Skip = e.Marks|queue.Skipped, false
			continue
		}
		s.Offered = max(s.Offered, d.Serial)
		r.Stats.Sent++
	}
	if c.woken = false; q.Acknowledges(0) {
		r.acknowledge(at, s, 0)
	}
}

// describe returns nil for a message that has expired.
func (r *Core) describe(now Instant, s *Session, e *queue.Entry) *Delivery {
	d, m := &r.delivery, e.Message
	d.Serial = s.Queue.Acked + uint64(s.Queue.Sent) + 1
	d.Topic, d.Payload, d.Encoded = m.Topic, m.Payload(), m.Encoded()
	d.QoS, d.Retained, d.Age = e.QoS, e.Marks.Has(queue.Retained), now.Since(m.Made)
	d.Retain, d.Begun, d.IDs = e.Marks.Has(queue.Retained|queue.Retain), e.Marks.Has(queue.Begun), nil
	d.Again, d.Received = d.Serial <= s.Offered, false
	if e.IDs != nil {
		d.IDs = *e.IDs
	}
	if p := s.Persistent; p != nil {
		d.Again = d.Again || e.QoS > 0 && d.Serial <= p.Restored
		d.Received = p.Received.has(d.Serial)
	}
	extras := m.Extras()
	if d.Properties, d.ExpiresIn = extras.Properties, 0; extras.Expires == 0 {
		return d
	}
	switch d.ExpiresIn = max(extras.Expires.Since(now), time.Millisecond); {
	case now < extras.Expires, d.Begun, d.Received:
	case e.QoS < 2 || s.Persistent == nil:
		return nil
	case d.Serial > s.Offered: // what was sent at QoS 2 is finished
		// It stays queued behind unacknowledged ones, and the next connection would take it for sent.
		s.Persistent.Received.add(d.Serial)
		if r.MarkChanged(s); !d.Again {
			return nil
		}
		// It may have been sent before a crash, and the client must free its packet id.
		d.Received = true
		r.Stats.Expired++
	}
	return d
}

// Ack removes the taken messages up to and including serial.
func (c *Conn) Ack(now time.Time, serial uint64) {
	if c.lock() {
		defer c.unlock()
		c.core.acknowledge(c.core.At(now), c.session, serial)
	}
}

func (r *Core) acknowledge(now Instant, s *Session, serial uint64) {
	before := s.Queue.Acked
	if s.Backlog != nil {
		r.keeper.Acknowledge(now, s, serial)
	}
	for s.Backlog == nil && s.Queue.Acknowledges(serial) {
		s.Queue.Pop(&r.Pool)
	}
	if s.Queue.Acked == before {
		return
	}
	if p := s.Persistent; p != nil {
		p.Received.removeThrough(s.Queue.Acked)
		r.MarkChanged(s)
	}
	s.Conn.activeAt = now
	if s.blocking && !r.full(s) || r.budget.starved {
		r.Unblock()
	}
}

// Requeue gives a persistent session a taken message once more, after all the others,
// so that the front can Ack past one that the client never acknowledges.
func (c *Conn) Requeue(now time.Time, serial uint64) {
	if !c.lock() {
		return
	}
	defer c.unlock()
	s, q := c.session, &c.session.Queue
	if s.Persistent != nil && serial > q.Acked && serial <= q.Acked+uint64(q.Sent) {
		e := *q.At(int(serial - q.Acked - 1))
		e.Marks &^= queue.Begun | queue.Skipped
		c.core.keeper.Enqueue(c.core.At(now), s, e)
	}
}

// Progress notes that a client is not stalled, though nothing can be acknowledged
// yet: a piece of a long message went out.
func (c *Conn) Progress(now time.Time) {
	if c.lock() {
		defer c.unlock()
		c.activeAt = c.core.At(now)
	}
}

// MarkReceived notes that the client has a QoS 2 message, which must then never
// be sent again. Release it to the client once the Ticket has settled.
func (c *Conn) MarkReceived(serial uint64) {
	if !c.lock() {
		return
	}
	defer c.unlock()
	if s := c.session; s.Persistent != nil && serial > s.Queue.Acked && serial <= s.Offered {
		s.Persistent.Received.add(serial)
		c.core.save(s)
	}
}

// Owed reports that messages wait for the client, though Drain may not show them
// yet because they are on their way to or from the store.
func (c *Conn) Owed() bool {
	if !c.lock() {
		return false
	}
	defer c.unlock()
	return c.session.owed()
}
