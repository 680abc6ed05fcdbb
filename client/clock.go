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

// alarm says when a handler has taken long enough to read the clock again.
type alarm struct {
	timer *time.Timer
	rung  atomic.Bool
}

func newAlarm() *alarm {
	a := &alarm{}
	a.timer = time.AfterFunc(coarseness, func() { a.rung.Store(true) })
	return a
}

// hasRung sets the alarm again if it has.
func (a *alarm) hasRung() bool {
	if !a.rung.Load() {
		return false
	}
	a.rung.Store(false)
	a.timer.Reset(coarseness)
	return true
}
