package stream

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// linger is how long an ended connection waits for its last replies to go out,
// and then for the client to hang up.
const linger = 500 * time.Millisecond

// timeouts has one alarm, which stands in turn for the greeting, the keep-alive
// and the lingering. Traffic does not move it: it is set again when it rings early.
type timeouts struct {
	alarm    *time.Timer
	alarmAt  time.Time // zero while it is off
	heardAt  time.Time
	patience time.Duration
	lingered bool
}

// setAlarm turns the alarm off if after is 0.
func (c *Conn) setAlarm(after time.Duration) {
	if after == 0 {
		c.alarmAt = time.Time{}
		return
	}
	c.alarmAt = time.Now().Add(after)
	if c.alarm == nil {
		c.alarm = time.AfterFunc(after, c.ring)
	} else {
		c.alarm.Reset(after)
	}
}

func (c *Conn) ring() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	switch silence := now.Sub(c.heardAt); {
	case c.alarmAt.IsZero() || now.Before(c.alarmAt):
	case c.ended != nil:
		c.lingered = true
		c.changed.Signal()
	case c.held || c.repliesFull() && !c.writing:
		// It is the broker that keeps the client waiting.
		c.heardAt = now
		c.setAlarm(c.patience)
	case !c.greeted:
		c.end(now, route.Refuse(route.Timeout, "it did not finish its first frame in %v", c.server.Greeting))
	case silence < c.patience:
		c.setAlarm(c.patience - silence)
	default:
		c.end(now, route.Refuse(route.Timeout, "nothing was heard from it for %v", c.patience))
	}
}
