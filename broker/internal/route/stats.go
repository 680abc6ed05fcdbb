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
	Expired       uint64          // messages that were too old for a subscriber by their turn
	Unfit         uint64          // messages that a subscriber's protocol cannot carry
	Unstored      uint64          // wills and retained messages that a failing store could not take
	Closes        [reasons]uint64 // by Reason
	Refusals      [reasons]uint64 // by Reason

	// Failure says why messages cannot be stored just now, or is nil.
	Failure error
}

// Stats returns the figures of this moment.
func (router *Router) Stats() Stats {
	r := router.lock()
	defer r.Unlock()
	stats := r.Stats
	stats.Sessions, stats.Topics = len(r.sessions), r.Topics.Len()
	stats.QueuedBytes, stats.RetainedBytes = r.Pool.Bytes+r.budget.reserved, r.retained.bytes
	if r.Failure != nil {
		stats.Failure = r.Failure
	}
	return stats
}
