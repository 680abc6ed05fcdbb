package route

// Stats is a router's state and what it has counted since it started.
type Stats struct {
	Sessions      int // absent persistent ones included
	Connected     int
	Subscriptions int
	Topics        int
	Retained      int

	QueuedBytes   int64 // in queues and half-assembled messages
	BacklogBytes  int64 // owed to persistent sessions
	RetainedBytes int64

	Connections   uint64
	Received      uint64 // messages accepted from clients
	ReceivedBytes uint64
	Sent          uint64          // messages handed to fronts
	Lost          uint64          // messages dropped at a limit, or with their session
	Unfit         uint64          // messages that a subscriber's protocol cannot carry
	Closes        [reasons]uint64 // by Reason
	Refusals      [reasons]uint64 // by Reason

	// Failure says why messages cannot be stored just now, or is nil.
	Failure error
}

// Stats returns the figures of this moment.
func (r *Router) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	stats := r.stats
	stats.Sessions, stats.Topics = len(r.sessions), len(r.topics.byName)
	stats.QueuedBytes = r.budget.queued + r.budget.reserved
	stats.BacklogBytes, stats.RetainedBytes = r.journal.logBytes, r.budget.retained
	if r.journal.failure != nil {
		stats.Failure = r.journal.failure
	}
	return stats
}

// CountUnfit logs and counts messages that a front took and could not send,
// because the client's protocol cannot carry them.
func (c *Conn) CountUnfit(count int, why string) {
	r := c.router
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stats.Unfit += uint64(count)
	r.log.Warn("messages were skipped", "client", c.session.name, "count", count, "detail", why)
}
