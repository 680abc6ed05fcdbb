package endpoint

import "time"

// Postpone sets the time of the next try to connect, and gives up one that is under
// way. It does nothing while there is a session.
func (e *Endpoint) Postpone(until time.Time) {
	if e.session == nil {
		e.phase, e.retryAt = waiting, until
	}
}
