package stream

import (
	"runtime"
	"sync/atomic"
	"time"
)

// A crowd that connects at once waits for slots. Otherwise all of it would queue
// for the router's lock, in front of the clients that are connected already.
const (
	connectSlots = 4
	// The first pacedSteps within pacedTime of a connect send a stored backlog, and
	// read its acknowledgements.
	pacedSteps = 6
	pacedTime  = 3 * time.Second
	// slotLease keeps a long request from holding up the connects behind it.
	slotLease = 10 * time.Millisecond
	// acceptRun is how many are accepted before their goroutines get to run.
	acceptRun = 16
)

// pacing is a new connection's use of slots.
type pacing struct {
	lease     *time.Timer   // of the reading goroutine
	steps     atomic.Int32  // that are still paced
	connected time.Duration // since the server's start; set before steps
}

func (s *server) takeSlot() (lease *time.Timer) {
	select {
	case s.slots <- struct{}{}:
	default:
		s.slots <- struct{}{}
		// A goroutine that is handed a slot runs next, ahead of those that the network woke.
		runtime.Gosched()
	}
	return time.AfterFunc(slotLease, func() { <-s.slots })
}

// releaseSlot takes nil, and a lease that has ended.
func (s *server) releaseSlot(lease *time.Timer) {
	if lease != nil && lease.Stop() {
		<-s.slots
	}
}

// slotIfNew returns nil at once for a connection that is no longer new.
func (c *Conn) slotIfNew() (lease *time.Timer) {
	if p := &c.pacing; p.steps.Load() > 0 && p.steps.Add(-1) >= 0 && time.Since(c.server.started)-p.connected < pacedTime {
		return c.server.takeSlot()
	}
	return nil
}
