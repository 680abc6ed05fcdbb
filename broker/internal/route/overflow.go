package route

import "time"

// warningInterval spaces the log's warnings about one slow subscriber.
const warningInterval = time.Minute

// Drops reports whether a limit keeps a message from a target, and counts it as
// lost if so. A connected session that is not lossy holds publishers back instead,
// and may go beyond its limit for what cannot wait: wills, retained messages and
// the broker's own.
func (r *Core) Drops(now Instant, to *Target) bool {
	s, l := to.Session, &r.Limits
	switch {
	case r.Lossy(to) && r.tooFullForLossy(s):
		if r.mayWarn(now, s) {
			r.Logger.Warn("a lossy subscriber is missing messages", "client", s.Name)
		}
		r.countLost(s, 1)
	case r.Pool.Bytes > 2*l.Memory+int64(l.Message):
		r.Lose(s, 1, "memory")
	case s.Persistent == nil && (int64(s.Queue.Bytes) >= int64(l.Queue)+l.Retained || s.away() && s.Queue.Bytes >= l.Queue):
		r.Lose(s, 1, "queue")
	case s.Persistent != nil && r.full(s) && (s.away() || s.backlogBytes() >= l.Backlog+l.Retained || s.usesUpQuota(1, l.Retained)):
		if s.usesUpQuota(1, 0) {
			r.Lose(s, 1, "the backlog of the user "+s.User)
		} else {
			r.Lose(s, 1, "backlog")
		}
	default:
		return false
	}
	return true
}

// Lossy reports whether a target would rather miss a message than be waited for.
func (r *Core) Lossy(to *Target) bool { return to.Lossy || r.DropQoS0 && to.QoS == 0 }

// tooFullForLossy leaves room for the messages that publishers would wait for: the
// session's own under other filters, and those of other sessions.
func (r *Core) tooFullForLossy(s *Session) bool {
	if s.Persistent != nil {
		return s.backlogBytes() >= r.Limits.Backlog/2 || r.LogMemory > r.Limits.Memory/4 || s.usesUpQuota(2, 0)
	}
	return int64(s.liveBytes()) >= min(int64(r.Limits.Queue+1)/2, r.Limits.Memory/8) || r.Pool.Bytes >= r.queueRoom()/4*3
}

func (r *Core) mayWarn(now Instant, s *Session) bool {
	due := s.warnedAt == 0 || now.Since(s.warnedAt) >= warningInterval
	if due {
		s.warnedAt = now
	}
	return due
}

// Lose logs and counts messages that s will never get, and sees that it is told.
func (r *Core) Lose(s *Session, count uint64, limit string) {
	if !s.overflowed {
		s.overflowed = true
		r.Logger.Warn("dropping messages", "client", s.Name, "limit", limit)
	}
	r.countLost(s, count)
}

func (r *Core) countLost(s *Session, count uint64) {
	s.Lost += count
	r.Stats.Lost += count
	r.MarkChanged(s)
	s.Wake()
}

// Lost returns how many messages were dropped that the client does not know of.
func (c *Conn) Lost() uint64 {
	c.core.Lock()
	defer c.unlock()
	if c.Closed() != nil {
		return c.undelivered
	}
	return c.session.Lost
}

// Told notes that the client has learnt of count lost messages, or that its
// protocol has no way to say it.
func (c *Conn) Told(count uint64) {
	if !c.lock() {
		return
	}
	defer c.unlock()
	s := c.session
	if s.overflowed {
		c.core.Logger.Warn("messages were dropped", "client", s.Name, "count", count)
	}
	s.Lost -= min(count, s.Lost)
	s.overflowed = s.overflowed && s.Lost > 0
	c.core.MarkChanged(s)
}

// CountUnfit logs and counts messages that a front took and could not send,
// because the client's protocol cannot carry them.
func (c *Conn) CountUnfit(count int, why string) {
	c.core.Lock()
	defer c.unlock()
	c.core.Stats.Unfit += uint64(count)
	c.core.Logger.Warn("messages were skipped", "client", c.session.Name, "count", count, "detail", why)
}
