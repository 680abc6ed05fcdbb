package route

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// Delivery is a message on its way out. It is valid only while it is visited.
type Delivery struct {
	// Serial counts the session's messages from 1, with a gap for each that the
	// client may no longer read. It stays the same across reconnects and restarts.
	Serial   uint64
	Topic    *Topic // may be kept
	Payload  []byte
	Encoded  []byte // from Publication, and nil if it gave none
	QoS      uint8
	Retained bool // sent because of a new subscription
	Again    bool // an earlier connection may have sent it
	Received bool // MarkReceived was called for it
	Age      time.Duration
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
		if e.Skipped = !s.mayRead(e.Message.Topic.Name); e.Skipped {
			continue
		}
		d := r.describe(at, s, e)
		if !take(d) {
			return
		}
		s.Offered = max(s.Offered, d.Serial)
		r.Stats.Sent++
	}
	if c.woken = false; q.Acknowledges(0) {
		r.acknowledge(at, s, 0)
	}
}

func (r *Core) describe(now Instant, s *Session, e *queue.Entry) *Delivery {
	d, m := &r.delivery, e.Message
	d.Serial = s.Queue.Acked + uint64(s.Queue.Sent) + 1
	d.Topic, d.Payload, d.Encoded = m.Topic, m.Payload(), m.Encoded()
	d.QoS, d.Retained, d.Age = e.QoS, e.Retained, now.Since(m.Made)
	d.Again, d.Received = d.Serial <= s.Offered, false
	if p := s.Persistent; p != nil {
		d.Again = d.Again || e.QoS > 0 && d.Serial <= p.Restored
		d.Received = p.Received.has(d.Serial)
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
