package route

import (
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// Session is what the router keeps for one client.
type Session struct {
	Name, User    string
	Conn          *Conn // nil while the client is away
	Queue         queue.Queue
	Subscriptions map[string]*Subscription
	Persistent    *Persistent // nil unless it outlives its connections
	Backlog       Backlog     // nil unless the keeper needs one

	Offered  uint64      // the last serial that any connection took
	Lost     uint64      // messages dropped that the client was not yet told of
	Once     Set[uint16] // QoS 2 ids that were published and not yet released
	Stream   uint64
	Accepted uint64 // the serial of the stream's last accepted message

	rights     Rights
	names      int64   // its share of the names limit
	warnedAt   Instant // when the log last said that it is slow
	index      int32   // in Core.sessions
	noLocal    bool    // it has had such a subscription
	shares     bool    // it has been in a group
	blocking   bool    // publishers wait for it
	ended      bool
	overflowed bool // Lost includes messages that it did not agree to lose
}

// Persistent is the part of a session that only a persistent one has.
type Persistent struct {
	ID       uint64        // tells it from an earlier session of the same name
	Received Set[uint64]   // QoS 2 serials that the client has, and has not completed
	Restored uint64        // serials up to this one may have been sent before a restart
	Handled  uint64        // the last serial that the client is done with, which may not be queued yet
	LeftAt   Instant       // 0 while its client is connected
	Expiry   time.Duration // how long it may stay away; 0 for Limits.Absence
	// Unfiltered has it queue even what it may not read, so that its serials do not
	// depend on one broker's users file. Drain skips those.
	Unfiltered bool

	usage                *usage
	expiry               *Timer
	sendable             uint64 // the last serial that a crash would not change
	changed, withholding bool   // it is listed for the next commit
}

// NewPersistent returns the state of a session with this id, or with 0, a new id.
func (r *Core) NewPersistent(id uint64) *Persistent {
	if id == 0 {
		id = r.Random() | 1
	}
	return &Persistent{ID: id, sendable: never}
}

// Filters returns the session's filters, in order.
func (s *Session) Filters() []string { return slices.Sorted(maps.Keys(s.Subscriptions)) }

// LosesRest reports whether what s has not had counts as lost when it closes. What a
// member of a group leaves behind is lost to the group, even after a goodbye.
func (s *Session) LosesRest(why Reason) bool {
	return s.Persistent == nil && (why != Goodbye || s.shares)
}

// LastSerial is that of the last message that s is known to be owed.
func (s *Session) LastSerial() uint64 {
	count, _ := s.Backlog.Size()
	return s.Queue.Acked + uint64(max(count, s.Queue.Len()))
}

// owed reports that messages wait for s, in its queue or behind it.
func (s *Session) owed() bool { return s.Queue.Len() > 0 || s.Backlog != nil && s.Backlog.Behind() }

func (s *Session) away() bool { return s.Conn == nil || s.Conn.asleep }

func (s *Session) accepts(t *Topic) bool {
	return !s.ended && (s.Persistent != nil && s.Persistent.Unfiltered || s.mayRead(t.Name))
}

// Session returns the session of a name, or nil.
func (r *Core) Session(name string) *Session { return r.named[name] }

// Sessions yields the sessions that last throughout, and the lock between them.
func (r *Core) Sessions() iter.Seq[*Session] {
	return func(yield func(*Session) bool) {
		for _, s := range slices.Clone(r.sessions) {
			if r.Yield(1); !s.ended && !yield(s) {
				return
			}
		}
	}
}

// AddSession makes s known.
func (r *Core) AddSession(s *Session) {
	r.setRights(s, r.rightsOf(s.User, s.Name))
	u := r.usageOf(s.User)
	if u.sessions++; s.Persistent != nil {
		s.Persistent.usage = u
	}
	s.index = int32(len(r.sessions))
	r.sessions = append(r.sessions, s)
	if s.Name != "" {
		r.named[s.Name] = s
	}
}

// RemoveSession forgets a session that has no connection, and its queue.
func (r *Core) RemoveSession(now Instant, s *Session) {
	last := len(r.sessions) - 1
	r.sessions[s.index], r.sessions[last].index = r.sessions[last], s.index
	r.sessions = slices.Delete(r.sessions, last, last+1)
	delete(r.named, s.Name)
	if r.usageOf(s.User).sessions--; s.Persistent != nil {
		r.StopTimer(s.Persistent.expiry)
	}
	r.end(s)
	s.Queue.Clear(&r.Pool)
	r.soon(len(s.Subscriptions), func(yield func()) {
		for _, sub := range s.Subscriptions {
			r.unsubscribe(now, sub)
			yield()
		}
	})
}

// end stops messages from reaching s.
func (r *Core) end(s *Session) {
	if s.ended = true; len(s.Subscriptions) > 0 {
		r.index.Invalidate()
	}
}
