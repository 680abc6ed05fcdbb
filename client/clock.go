package client

import (
	"sync/atomic"
	"time"
)

// Ages count from a second up, and reading the clock would be a fifth of what a
// message costs. So in a steady flow, a time this close to the truth will do.
const coarseness = 20 * time.Millisecond

// coarseClock is the time of the last flush, for as long as the next one is sure
// to come soon. It can only make a message look older. It is guarded by Client.mu.
type coarseClock struct {
	now   time.Duration
	valid bool
}

func (c *coarseClock) set(now time.Duration, valid bool) { c.now, c.valid = now, valid }

func (c *coarseClock) since(epoch time.Time) time.Duration {
	if c.valid {
		return c.now
	}
	return time.Since(epoch)
}

// clockTimer says when a handler has taken long enough to read the clock again.
type clockTimer struct {
	timer *time.Timer
	fired atomic.Bool
}

func newClockTimer() *clockTimer {
	a := &clockTimer{}
	a.timer = time.AfterFunc(coarseness, func() { a.fired.Store(true) })
	return a
}

// hasFired sets the timer again if it has.
func (a *clockTimer) hasFired() bool {
	if !a.fired.Load() {
		return false
	}
	a.fired.Store(false)
	a.timer.Reset(coarseness)
	return true
}
