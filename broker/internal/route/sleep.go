package route

import "time"

// SetKeepAlive changes how long the will waits for the client after a crash, as
// a client that goes to sleep needs.
func (c *Conn) SetKeepAlive(d time.Duration) {
	if !c.lock() {
		return
	}
	defer c.unlock()
	if c.keepAlive != d {
		c.keepAlive = d
		c.router.setWill(c, c.will)
	}
}

// Owed reports that messages wait for the client, though Drain may not show them
// yet because they are on their way to or from the store.
func (c *Conn) Owed() bool {
	if !c.lock() {
		return false
	}
	defer c.unlock()
	s := c.session
	return s.entries.Len() > 0 || s.backlog != nil && s.backlog.count > 0 || s.cursor != nil && s.cursor.behind
}
