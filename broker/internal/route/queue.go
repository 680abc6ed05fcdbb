package route

import (
	"time"

	"github.com/pipit-iot/pipit/internal/ring"
)

// entryOverhead is about what a place in a queue costs.
const entryOverhead = 24

type entry struct {
	message  *message
	qos      uint8
	retained bool
	skipped  bool
}

// queue holds a session's messages until they are acknowledged. The first has
// the serial acked+1.
type queue struct {
	entries  ring.Ring[entry]
	bytes    int
	sent     int    // how many of the entries the connection has taken
	acked    uint64 // the last serial acknowledged
	offered  uint64 // the last serial that any connection took
	blocking instant
}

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

func (r *Router) enqueue(now instant, s *session, e entry) {
	if s.entries.Len() == 0 && s.conn != nil {
		s.conn.activeAt = now
	}
	e.message.holders++
	s.entries.Push(e)
	s.bytes += e.message.cost()
	r.budget.queued += entryOverhead
}

func (r *Router) dequeue(s *session) {
	m := s.entries.Pop().message
	s.bytes -= m.cost()
	r.budget.queued -= entryOverhead
	r.drop(m)
}

func (r *Router) emptyQueue(s *session) {
	for s.entries.Len() > 0 {
		r.dequeue(s)
	}
	s.entries, s.sent = ring.Ring[entry]{}, 0
}

func (s *session) signal() {
	if c := s.conn; c != nil && !c.signalled {
		c.signalled = true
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
	r, s, at := c.router, c.session, c.router.clock.at(now)
	for ; s.sent < s.entries.Len(); s.sent++ {
		e := s.entries.At(s.sent)
		if s.backlog != nil && !r.keeper.firm(s, e.message) {
			break
		}
		if e.skipped = !s.mayRead(e.message.topic.Name); e.skipped {
			continue
		}
		d := r.describe(at, s, e)
		if !take(d) {
			return
		}
		s.offered = max(s.offered, d.Serial)
		r.stats.Sent++
	}
	c.signalled = false
	if s.sent > 0 && s.entries.At(0).skipped {
		r.acknowledge(at, s, s.acked)
	}
}

func (r *Router) describe(now instant, s *session, e *entry) *Delivery {
	d, m := &r.delivery, e.message
	d.Serial = s.acked + uint64(s.sent) + 1
	d.Topic, d.Payload, d.Encoded = m.topic, m.payload(), nil
	d.QoS, d.Retained, d.Age = e.qos, e.retained, now.since(m.made)
	d.Again, d.Received = d.Serial <= s.offered, false
	if m.header > 0 {
		d.Encoded = m.data
	}
	if b := s.backlog; b != nil {
		d.Again = d.Again || e.qos > 0 && d.Serial <= b.restored
		d.Received = b.received[d.Serial]
	}
	return d
}

// Ack removes the taken messages up to and including serial.
func (c *Conn) Ack(now time.Time, serial uint64) {
	if c.lock() {
		defer c.unlock()
		c.router.acknowledge(c.router.clock.at(now), c.session, serial)
		c.router.noteHandled(c.session, serial)
	}
}

// noteHandled keeps what a returning client says of messages that this connection
// has not taken yet, in case it ends before it has.
func (r *Router) noteHandled(s *session, serial uint64) {
	if b := s.backlog; b != nil && s.cursor == nil {
		if serial = min(serial, s.acked+uint64(b.count)); serial > max(s.acked, b.handled) {
			b.handled = serial
			r.journal.touch(s)
		}
	}
}

func (r *Router) acknowledge(now instant, s *session, serial uint64) {
	before := s.acked
	for s.sent > 0 && (s.acked < serial || s.entries.At(0).skipped) {
		s.acked++
		s.sent--
		if s.backlog != nil {
			r.keeper.repay(s, s.entries.At(0).message)
		}
		r.dequeue(s)
	}
	if s.acked == before {
		return
	}
	s.conn.activeAt = now
	r.journal.touchLater(s)
	r.keeper.refill(s)
	if s.blocking != 0 && !r.full(s) || r.budget.starved {
		r.unblock()
	}
}

// Progress notes that a client is not stalled, though nothing can be acknowledged
// yet: a piece of a long message went out.
func (c *Conn) Progress(now time.Time) {
	if c.lock() {
		defer c.unlock()
		c.activeAt = c.router.clock.at(now)
	}
}

// MarkReceived notes that the client has a QoS 2 message, which must then never
// be sent again. Release it to the client once the Ticket has settled.
func (c *Conn) MarkReceived(serial uint64) {
	if !c.lock() {
		return
	}
	defer c.unlock()
	s := c.session
	if b := s.backlog; b != nil && serial > s.acked && serial <= s.offered {
		if b.received == nil {
			b.received = map[uint64]bool{}
		}
		b.received[serial] = true
		c.router.save(s)
	}
}
