package route

import (
	"cmp"
	"time"
)

// Momentary is the expiry of a persistent session that ends with its connection.
const Momentary = time.Millisecond

// Stay returns how long a session with this expiry may be away.
func (l Limits) Stay(expiry time.Duration) time.Duration {
	return min(cmp.Or(expiry, l.Absence), l.Absence)
}

// SetExpiry changes how long a persistent session may stay away. With 0 it ends with the connection.
func (c *Conn) SetExpiry(d time.Duration) {
	if c.lock() {
		defer c.unlock()
		c.core.setExpiry(c.session, max(d, Momentary))
	}
}

func (r *Core) setExpiry(s *Session, d time.Duration) {
	if p := s.Persistent; p != nil {
		if p.Expiry = d; d >= r.Limits.Absence {
			p.Expiry = 0
		}
		r.save(s)
	}
}

// outlives reports whether s is kept when its connection ends.
func (s *Session) outlives() bool { return s.Persistent != nil && s.Persistent.Expiry != Momentary }

// MarkAbsent has a persistent session that stays in the router expire, unless its client returns.
func (r *Core) MarkAbsent(s *Session, since Instant) {
	p, stay := s.Persistent, r.Limits.Stay(s.Persistent.Expiry)
	p.LeftAt = since
	p.expiry = r.StartTimer(since.Add(stay), func(now Instant) {
		r.LogExpiry(s)
		r.keeper.CloseSession(now, s, Timeout, false)
	})
}

// LogExpiry warns only of what the client did not ask for.
func (r *Core) LogExpiry(s *Session) {
	log := r.Logger.Warn
	if s.Persistent.Expiry != 0 {
		log = r.Logger.Info
	}
	log("a persistent session expired", "client", s.Name, "absent", r.Limits.Stay(s.Persistent.Expiry))
}
