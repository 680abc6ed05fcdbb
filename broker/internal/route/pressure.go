package route

import "slices"

// budget is what the router holds against its limits, and who waits for room.
type budget struct {
	reserved int64 // half-assembled messages
	names    int64

	blocked  []*Conn   // were told ErrBusy
	blockers []blocker // whose full queues caused that
	starved  bool      // someone waits for memory
	crowded  bool      // someone waits for a reservation

	reservations uint64
}

type blocker struct {
	*Session
	since Instant
}

// checkRoom returns ErrBusy unless every target that is not lossy can take p.
func (c *Conn) checkRoom(now Instant, p *Publication, targets []Target) error {
	r, needsRoom := c.core, false
	if c.reservation != nil {
		c.reservation.whole = true
	}
	for i := range targets {
		to := &targets[i]
		if r.Lossy(to) {
			continue
		}
		if needsRoom = true; c.waitsFor(to.Session) {
			r.noteBlocker(now, to)
			return r.block(c)
		}
	}
	if r.stopping {
		return ErrBusy
	}
	// A message that follows a subscription must find it in force.
	if c.requests > 0 {
		return r.block(c)
	}
	switch err := r.keeper.CheckPublish(c.session, p, targets); {
	case err == ErrBusy: //nolint:errorlint // it is never wrapped
		return r.block(c)
	case err != nil:
		return c.refuse(AsRefusal(err, Storage))
	case needsRoom && r.memoryFull():
		return r.starve(c)
	}
	return nil
}

// waitsFor reports that the queue of s is too full for a message from c. A client's
// own has half as much again for it, or a flood would crowd out the answers that it
// must give before it reads on. Once that is used up, it waits its turn with the others.
func (c *Conn) waitsFor(s *Session) bool {
	full, l := c.core.full(s) && !s.away(), &c.core.Limits
	if s != c.session || s.Persistent != nil {
		return full
	}
	c.overran = full && (c.overran || int64(s.liveBytes()-l.Queue) >= min(int64(l.Queue), l.Retained)/2)
	return c.overran
}

func (r *Core) noteBlocker(now Instant, to *Target) {
	s := to.Session
	if s.Conn.urge(now); !s.blocking {
		s.blocking = true
		r.budget.blockers = append(r.budget.blockers, blocker{s, now})
	}
	if r.mayWarn(now, s) {
		remedy := "if it may miss messages, have it subscribe as lossy, or at QoS 0 under Config.DropQoS0"
		if to.QoS == 0 {
			remedy = "with Config.DropQoS0 it would miss messages instead"
		}
		r.Logger.Warn("a slow subscriber holds publishers back", "client", s.Name, "remedy", remedy)
	}
}

// liveBytes leaves out the retained messages that answer a subscription: nobody
// should wait because one client has asked for many.
func (s *Session) liveBytes() int { return s.Queue.Bytes - s.Queue.RetainedBytes }

func (s *Session) backlogBytes() int64 {
	_, bytes := s.Backlog.Size()
	return bytes
}

func (r *Core) full(s *Session) bool {
	if s.Persistent == nil {
		return s.liveBytes() >= r.Limits.Queue
	}
	count, bytes := s.Backlog.Size()
	crowded := r.LogMemory > r.Limits.Memory/2 || s.usesUpQuota(1, 0)
	return bytes >= r.Limits.Backlog || crowded && (count > 0 || s.away())
}

func (r *Core) memoryFull() bool { return r.Pool.Bytes >= r.queueRoom() }

func (r *Core) queueRoom() int64 {
	// Queues always keep a quarter, or they could wait for room that never comes.
	return max(r.Limits.Memory-r.budget.reserved-r.LogMemory, r.Limits.Memory/4)
}

// MayLoad reports whether a keeper may add to a queue that it fills up to limit
// bytes. What can wait in storage must not crowd publishers out of memory, but
// each session can always have its next message.
func (r *Core) MayLoad(s *Session, limit int) bool {
	return s.Queue.Len() == 0 || s.liveBytes() < limit && r.SpareMemory() > 0
}

// SpareMemory is how far queues are from using half of their room.
func (r *Core) SpareMemory() int64 { return r.queueRoom()/2 - r.Pool.Bytes }

func (r *Core) block(c *Conn) error {
	if !c.blocked {
		c.blocked = true
		r.budget.blocked = append(r.budget.blocked, c)
	}
	return ErrBusy
}

func (r *Core) starve(c *Conn) error {
	r.budget.starved = true
	return r.block(c)
}

// Unblock lets everyone who waits try again. The one who was first goes last, so
// that a little room at a time is shared out.
func (r *Core) Unblock() {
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
func (r *Core) closeStalled(now Instant) {
	b := &r.budget
	for _, s := range slices.Clone(b.blockers) {
		if r.Yield(1); !s.away() && r.full(s.Session) && r.stalled(now, s.Session, s.since) {
			r.Close(now, s.Conn, Refuse(TooSlow, "its queue was full, and it took no message for %v while publishers waited", r.Limits.Stall))
		}
	}
	before := len(b.blockers)
	b.blockers = slices.DeleteFunc(b.blockers, func(s blocker) bool {
		s.blocking = !s.away() && r.full(s.Session)
		return !s.blocking
	})
	if len(b.blockers) < before {
		r.Unblock()
	}
	if !b.starved {
		return
	}
	for s := range r.Sessions() {
		if s.Conn != nil && s.Queue.Len() > 0 && r.memoryFull() && r.stalled(now, s, 0) {
			r.Close(now, s.Conn, Refuse(TooSlow, "the broker reached its memory limit, and it made no progress for %v", r.Limits.Stall))
		}
	}
	r.closeSlowSenders(now)
	b.starved, b.crowded = false, false
	r.Unblock()
}

func (r *Core) stalled(now Instant, s *Session, since Instant) bool {
	s.Conn.urge(now)
	// Waiting for storage that works, to write or read its next message, is not its fault.
	if s.Persistent != nil && r.Failure == nil && (s.Queue.Len() == 0 || !s.sendable(0)) {
		s.Conn.activeAt = now
	}
	return now.Since(max(s.Conn.activeAt, since)) >= r.Limits.Stall
}
