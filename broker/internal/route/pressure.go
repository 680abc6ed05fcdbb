package route

import "slices"

// smallShare of the names limit is open to every session even when others have
// used the limit up, so that a greedy client cannot lock out a modest one.
const smallShare = 4 << 10

// budget is what the router holds against its limits, and who waits for room.
type budget struct {
	queued   int64 // messages and their places in queues
	reserved int64 // half-assembled messages
	retained int64
	names    int64

	blocked  []*Conn    // were told ErrBusy
	blockers []*session // whose full queues caused that
	starved  bool       // someone waits for memory
	crowded  bool       // someone waits for a reservation

	reservations uint64
}

// checkRoom returns ErrBusy unless every target can take another message, which
// is one of count that go together.
func (r *Router) checkRoom(now instant, c *Conn, targets []target, retain bool, count int) error {
	c.reservation.whole = true
	for _, to := range targets {
		s := to.session
		if !to.lossy && r.full(s) && !s.away() {
			if s.blocking == 0 {
				s.blocking = now
				r.budget.blockers = append(r.budget.blockers, s)
			}
			return r.block(c)
		}
	}
	if r.stopping {
		return ErrBusy
	}
	if err := r.keeper.checkWrite(c, targets, retain, count); err != nil {
		return err
	}
	if len(targets) > 0 && r.memoryFull() {
		return r.starve(c)
	}
	return nil
}

func (s *session) away() bool { return s.conn == nil || s.conn.asleep }

func (r *Router) full(s *session) bool {
	if b := s.backlog; b != nil {
		return b.bytes >= r.limits.Backlog || r.logFull() && (b.count > 0 || s.away())
	}
	return s.bytes >= r.limits.Queue
}

// logFull reports that, with no disk, backlogs have used their half of memory.
func (r *Router) logFull() bool { return !r.journal.durable && r.journal.logBytes >= r.limits.Memory/2 }

func (r *Router) memoryFull() bool { return r.budget.queued >= r.queueRoom() }

func (r *Router) queueRoom() int64 {
	others := r.budget.reserved
	if !r.journal.durable {
		others += r.journal.logBytes
	}
	// Queues always keep a quarter, or they could wait for room that never comes.
	return max(r.limits.Memory-others, r.limits.Memory/4)
}

// overflows names the limit that keeps a message from s, if any. A connected
// session holds publishers back instead, and may go beyond its limit for what
// cannot wait: wills, retained messages and the broker's own.
func (r *Router) overflows(s *session) (limit string) {
	switch {
	case r.budget.queued > 2*r.limits.Memory+int64(r.limits.Message):
		return "memory"
	case !r.full(s):
		return ""
	case s.backlog != nil && (s.away() || s.backlog.bytes >= r.limits.Backlog+r.limits.Retained):
		return "backlog"
	case s.backlog == nil && (s.away() || int64(s.bytes) >= int64(r.limits.Queue)+r.limits.Retained):
		return "queue"
	}
	return ""
}

func (r *Router) block(c *Conn) error {
	if !c.blocked {
		c.blocked = true
		r.budget.blocked = append(r.budget.blocked, c)
	}
	return ErrBusy
}

func (r *Router) starve(c *Conn) error {
	r.budget.starved = true
	return r.block(c)
}

// unblock lets everyone who waits try again. The one who was first goes last, so
// that a little room at a time is shared out.
func (r *Router) unblock() {
	blocked := r.budget.blocked
	for i := range blocked {
		c := blocked[(i+1)%len(blocked)]
		c.blocked = false
		c.waker.Wake()
	}
	clear(blocked)
	r.budget.blocked = blocked[:0]
}

// closeStalled closes whoever has held others back with no progress.
func (r *Router) closeStalled(now instant) {
	stalled := func(c *Conn, since instant) bool {
		if r.waitsForStore(c.session) {
			c.activeAt = now
		}
		return now.since(max(c.activeAt, since)) >= r.limits.Stall
	}
	b := &r.budget
	for _, s := range slices.Clone(b.blockers) {
		if !s.away() && r.full(s) && stalled(s.conn, s.blocking) {
			r.close(now, s.conn, Refuse(TooSlow, "its queue was full, and it took no message for %v while publishers waited", r.limits.Stall))
		}
	}
	before := len(b.blockers)
	b.blockers = slices.DeleteFunc(b.blockers, func(s *session) bool {
		if s.away() || !r.full(s) {
			s.blocking = 0
		}
		return s.blocking == 0
	})
	if len(b.blockers) < before {
		r.unblock()
	}
	if !b.starved {
		return
	}
	for _, s := range r.allSessions() {
		if c := s.conn; c != nil && s.entries.Len() > 0 && r.memoryFull() && stalled(c, 0) {
			r.close(now, c, Refuse(TooSlow, "the broker reached its memory limit, and it made no progress for %v", r.limits.Stall))
		}
	}
	r.closeLaggards(now)
	b.starved, b.crowded = false, false
	r.unblock()
}

// waitsForStore reports that a working store has yet to write, or to read, the next
// message of s.
func (r *Router) waitsForStore(s *session) bool {
	return s.backlog != nil && s.cursor == nil && r.journal.failure == nil &&
		(s.entries.Len() == 0 || !r.keeper.firm(s, s.entries.At(0).message))
}

func (r *Router) checkNames(share, cost int64) *Refusal {
	total := r.budget.names + cost
	if total <= r.limits.Names || share+cost <= smallShare && total <= 2*r.limits.Names {
		return nil
	}
	return Refuse(Limit, "the broker has reached its limit of %d bytes of topics, filters and wills", r.limits.Names)
}

func (r *Router) chargeNames(s *session, cost int64) {
	s.names += cost
	r.budget.names += cost
}
