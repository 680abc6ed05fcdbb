package firmware

import "time"

// A clock runs named timers, and stands still until it is advanced.
type clock struct {
	now    time.Duration
	timers map[string]timer
}

type timer struct {
	due  time.Duration
	fire func()
}

// after starts a timer, in place of any that has the name.
func (c *clock) after(name string, wait time.Duration, fire func()) {
	if c.timers == nil {
		c.timers = map[string]timer{}
	}
	c.timers[name] = timer{c.now + wait, fire}
}

func (c *clock) every(name string, period time.Duration, fire func()) {
	c.after(name, period, func() {
		c.every(name, period, fire)
		fire()
	})
}

func (c *clock) cancel(name string) { delete(c.timers, name) }

// left is 0 for a timer that is not running.
func (c *clock) left(name string) time.Duration { return max(0, c.timers[name].due-c.now) }

func (c *clock) advance(by time.Duration) {
	end := c.now + by
	for {
		first, due := "", end+1
		for name, t := range c.timers {
			if t.due < due || t.due == due && name < first {
				first, due = name, t.due
			}
		}
		if first == "" {
			c.now = end
			return
		}
		fire := c.timers[first].fire
		c.now = due
		c.cancel(first)
		fire()
	}
}

// wallTime is the device's idea of the local time, which has nothing to do with the test's.
func (c *clock) wallTime() time.Time {
	return time.Date(2026, time.March, 2, 8, 15, 0, 0, time.UTC).Add(c.now)
}
