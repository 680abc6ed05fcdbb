package route

import (
	"context"
	"time"
)

const (
	// TickInterval is how often Tick is due.
	TickInterval = 100 * time.Millisecond
	tidyInterval = 10 * time.Second
)

// deferred is the work that is too long for a front to wait for.
type deferred struct {
	due      Signal
	cleanups []func(yield func())
	requests int // all that wait, among the replays or with the keeper
}

// Run calls Tick and Work as they are due, until ctx ends.
func (router *Router) Run(ctx context.Context) {
	ticker := time.NewTicker(TickInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			router.Tick(time.Now())
		case <-router.WorkDue():
			router.Work(time.Now())
		case <-ctx.Done():
			return
		}
	}
}

// WorkDue holds a signal when Work is due, for a caller that stands in for Run.
func (router *Router) WorkDue() <-chan struct{} { return router.core.deferred.due }

// Work does some of what was too long for a front to wait for. Only one goroutine may call it.
func (router *Router) Work(now time.Time) {
	r := router.lock()
	defer r.Unlock()
	d := &r.deferred
	cleanups := d.cleanups
	d.cleanups = nil
	for _, cleanup := range cleanups {
		cleanup(func() { r.Yield(1) })
	}
	if r.replaySome(r.At(now)) {
		d.due.Raise()
	}
}

// soon runs a cleanup of so many items: now if they are few, and otherwise in Work.
func (r *Core) soon(items int, cleanup func(yield func())) {
	if items <= batchSize {
		cleanup(func() {})
		return
	}
	r.deferred.cleanups = append(r.deferred.cleanups, cleanup)
	r.deferred.due.Raise()
}

// Tick does what depends on time alone.
func (router *Router) Tick(now time.Time) {
	r := router.lock()
	defer r.Unlock()
	at := r.At(now)
	r.closeStalled(at)
	r.fireTimers(at)
	if len(r.commits.next.Changed) > 0 || r.Failure != nil {
		r.RequestCommit()
	}
	if at.Since(r.tidiedAt) >= tidyInterval {
		r.tidiedAt = at
		r.tidy()
	}
}

func (r *Core) tidy() {
	r.Pool.Shrink()
	r.forgetIdleUsers()
	for s := range r.Sessions() {
		s.Queue.Shrink()
	}
}

// Quiesce begins a stop: new connections are turned away and publishers are held
// back, while queues go on draining.
func (router *Router) Quiesce() {
	r := router.lock()
	defer r.Unlock()
	r.stopping = true
}

// Drained reports that no connected client waits for a commit, or for a message
// that a stop would drop.
func (router *Router) Drained() bool {
	r := router.lock()
	defer r.Unlock()
	// In the order in which a message passes them, as the lock is yielded in between.
	for s := range r.Sessions() {
		if !s.away() && !s.Conn.Settled(s.Conn.Ticket()) {
			return false
		}
	}
	if !r.keeper.Drained() {
		return false
	}
	for s := range r.Sessions() {
		if !s.away() && s.Persistent == nil && s.owed() {
			return false
		}
	}
	return true
}

// Stop closes every connection, with no wills.
func (router *Router) Stop(now time.Time) {
	r := router.lock()
	defer r.Unlock()
	r.stopping = true
	r.CloseAll(r.At(now), Refuse(Shutdown, "the broker is stopping"))
}

// CloseAll closes every connection. It yields the lock.
func (r *Core) CloseAll(now Instant, why *Refusal) {
	for s := range r.Sessions() {
		if s.Conn != nil {
			r.Close(now, s.Conn, why)
		}
	}
}
