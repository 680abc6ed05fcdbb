package route

import (
	"maps"
	"slices"
)

// session is what the router keeps for one client. A persistent one outlives
// its connections.
type session struct {
	name, user    string
	rights        Rights
	index         int   // in Router.sessions
	conn          *Conn // nil while the client is away
	subscriptions map[string]*subscription
	names         int64  // its share of the names limit
	stamp         uint64 // marks it as seen while subscribers are collected
	target        int    // where it was collected

	queue
	lost     uint64          // messages dropped that the client was not yet told of
	once     map[uint16]bool // QoS 2 ids that were published and not yet released
	stream   uint64
	accepted uint64 // the serial of the stream's last accepted message

	backlog *backlog // nil unless the session is persistent
	cursor  *cursor  // nil unless the log is shared
}

func (s *session) filters() []string { return slices.Sorted(maps.Keys(s.subscriptions)) }

// allSessions returns a copy, for loops that may remove some.
func (r *Router) allSessions() []*session { return slices.Clone(r.sessions) }

func (r *Router) addSession(s *session) {
	s.index = len(r.sessions)
	r.sessions = append(r.sessions, s)
	if s.name != "" {
		r.named[s.name] = s
	}
	if s.backlog != nil {
		r.journal.sessions[s.backlog.id] = s
	}
}

// removeSession forgets a session that has no connection, and all it is owed.
func (r *Router) removeSession(now instant, s *session) {
	last := r.sessions[len(r.sessions)-1]
	r.sessions[s.index], last.index = last, s.index
	r.sessions = slices.Delete(r.sessions, len(r.sessions)-1, len(r.sessions))
	delete(r.named, s.name)
	for _, filter := range s.filters() {
		r.unsubscribe(now, s, filter)
	}
	r.emptyQueue(s)
	if s.backlog != nil {
		r.abandonBacklog(s)
	}
}

// lose counts messages that s will never get, and sees that it is told.
func (r *Router) lose(s *session, count uint64, limit string) {
	if s.lost == 0 {
		r.log.Warn("dropping messages", "client", s.name, "limit", limit)
	}
	s.lost += count
	r.stats.Lost += count
	r.journal.touch(s)
	s.signal()
}

// Lost returns how many messages were dropped that the client does not know of.
func (c *Conn) Lost() uint64 {
	c.router.mu.Lock()
	defer c.router.mu.Unlock()
	if c.Closed() != nil {
		return c.untold
	}
	return c.session.lost
}

// Told notes that the client has learnt of count lost messages, or that its
// protocol has no way to say it.
func (c *Conn) Told(count uint64) {
	if !c.lock() {
		return
	}
	defer c.unlock()
	s := c.session
	c.router.log.Warn("messages were dropped", "client", s.name, "count", count)
	s.lost -= min(count, s.lost)
	c.router.journal.touch(s)
}
