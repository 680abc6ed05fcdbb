package stream

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// linger is how long an ended connection waits for its last replies to go out,
// and then for the client to hang up.
const linger = 500 * time.Millisecond

// timeouts has one timer, which stands in turn for the greeting, the keep-alive
// and the lingering. Traffic does not move it: it is set again when it fires early.
type timeouts struct {
	timer     *time.Timer
	timerAt   time.Time // zero while it is off
	heardAt   time.Time
	keepAlive time.Duration
	lingered  bool
}

// setTimer turns the timer off if after is 0.
func (c *Conn) setTimer(after time.Duration) {
	if after == 0 {
		c.timerAt = time.Time{}
		return
	}
	c.timerAt = time.Now().Add(after)
	if c.timer == nil {
		c.timer = time.AfterFunc(after, c.onTimer)
	} else {
		c.timer.Reset(after)
	}
}

func (c *Conn) onTimer() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	switch silence := now.Sub(c.heardAt); {
	case c.timerAt.IsZero() || now.Before(c.timerAt):
	case c.ended != nil:
		c.lingered = true
		c.changed.Signal()
	case c.held || c.repliesFull() && !c.writing:
		// It is the broker that keeps the client waiting.
		c.heardAt = now
		c.setTimer(c.keepAlive)
	case !c.established:
		c.end(now, route.Refuse(route.Timeout, "it did not finish its first frame in %v", c.server.ConnectTimeout))
	case silence < c.keepAlive:
		c.setTimer(c.keepAlive - silence)
	default:
		c.end(now, route.Refuse(route.Timeout, "nothing was heard from it for %v", c.keepAlive))
	}
}
