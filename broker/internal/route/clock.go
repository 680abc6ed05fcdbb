package route

import "time"

// instant is a time in milliseconds. It is small enough to keep in every
// message, and means the same after a restart.
type instant int64

func (t instant) since(earlier instant) time.Duration {
	return time.Duration(t-earlier) * time.Millisecond
}

func (t instant) add(d time.Duration) instant { return t + instant(d.Milliseconds()) }

// clock reads the wall clock once and then counts monotonic time, so that a
// step of the wall clock changes no age and no timeout.
type clock struct {
	started time.Time
	origin  instant
}

func newClock(now time.Time) clock { return clock{now, instant(now.UnixMilli())} }

func (c clock) at(now time.Time) instant { return c.origin.add(now.Sub(c.started)) }

// unknownOutage is assumed when the wall clock is behind the store's last write,
// as on a board with no battery. It errs towards old, which switches nothing on.
const unknownOutage = time.Hour

func (c *clock) resumeAfter(lastWrite instant) {
	if c.origin < lastWrite {
		c.origin = lastWrite.add(unknownOutage)
	}
}
