package route

import (
	"context"
	"sync"
	"time"
)

const (
	// TickInterval is how often Tick is due.
	TickInterval = 100 * time.Millisecond
	tidyInterval = 10 * time.Second
	retryPause   = time.Second
)

// Run calls Tick and Sync as they are due, until ctx ends. Then it commits what
// is left, and returns the error of that.
func (r *Router) Run(ctx context.Context) error {
	var ticking sync.WaitGroup
	ticking.Go(func() {
		ticker := time.NewTicker(TickInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				r.Tick(time.Now())
			case <-ctx.Done():
				return
			}
		}
	})
	for ctx.Err() == nil {
		select {
		case <-r.journal.work:
			r.syncOrPause(ctx)
		case <-ctx.Done():
		}
	}
	ticking.Wait()
	return r.Sync(time.Now())
}

// Woken holds a signal when Sync is due, for a caller that stands in for Run.
func (r *Router) Woken() <-chan struct{} { return r.journal.work }

func (r *Router) syncOrPause(ctx context.Context) {
	if err := r.Sync(time.Now()); err != nil {
		r.log.Error("the store failed; what needs it is refused until it works again", "error", err)
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
		}
	}
}

// Tick does what depends on time alone.
func (r *Router) Tick(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	at := r.clock.at(now)
	r.closeStalled(at)
	r.publishOrphans(at)
	r.journal.flush()
	if at.since(r.tidiedAt) >= min(tidyInterval, r.limits.Absence) {
		r.tidiedAt = at
		r.tidy(at)
	}
}

func (r *Router) tidy(now instant) {
	r.pool.shrink()
	for _, s := range r.allSessions() {
		s.entries.Shrink()
		if s.conn == nil && now.since(s.backlog.leftAt) >= r.limits.Absence {
			r.log.Warn("a persistent session expired", "client", s.name, "absent", r.limits.Absence)
			r.removeSession(now, s)
		}
	}
}

// Quiesce begins a stop: new connections are turned away and publishers are held
// back, while queues go on draining.
func (r *Router) Quiesce() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stopping = true
}

// Drained reports that no connected client waits for a commit, or for a message
// that a stop would drop.
func (r *Router) Drained() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.sessions {
		if !s.away() && (s.backlog == nil && s.entries.Len() > 0 || !s.conn.Settled(s.conn.Ticket())) {
			return false
		}
	}
	return r.shared == nil || r.shared.drained()
}

// Stop closes every connection, with no wills.
func (r *Router) Stop(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stopping = true
	for _, s := range r.allSessions() {
		if s.conn != nil {
			r.close(r.clock.at(now), s.conn, Refuse(Shutdown, "the broker is stopping"))
		}
	}
}
