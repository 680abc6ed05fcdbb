package stream

import "time"

// A crowd that connects at once waits for slots. Otherwise all of it would queue
// for the router's lock, in front of the clients that are connected already.
const (
	connectSlots = 4
	// pacedReads after the first bring the acknowledgements of a stored backlog.
	pacedReads = 3
	// slotLease keeps a long request from holding up the connects behind it.
	slotLease = 10 * time.Millisecond
	// acceptRun is how many are accepted before their goroutines get to run.
	acceptRun = 16
)

// slot is held by a new connection while it handles what it has read.
type slot struct {
	lease *time.Timer
	reads int
}

func (c *Conn) takeSlot() {
	slots := c.server.slots
	slots <- struct{}{}
	c.slot.lease = time.AfterFunc(slotLease, func() { <-slots })
}

func (c *Conn) releaseSlot() {
	if c.slot.lease != nil && c.slot.lease.Stop() {
		<-c.server.slots
	}
	c.slot.lease = nil
}
