package stream

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// A client that does not wait for one connection to close before it opens the
// next expects them to take effect in that order. So a connection first lets the
// earlier ones of its address and name go ahead, and a takeover lets the old
// connection handle what had arrived.
const (
	// flushTimeout is how long a connection gets to handle what has arrived.
	flushTimeout = time.Second
	flushPoll    = time.Millisecond
	// orderTimeout bounds the wait for all earlier connections together.
	orderTimeout = 30 * time.Second
	// maxSilent is how many silent connections are looked past for an earlier one.
	maxSilent = 16
	// turnReads is how many reads of a nameless connection one turn covers.
	turnReads = 8
)

// queueKey names the connections that wait for each other. Until its name is
// known, a connection could be any client of its address.
type queueKey struct {
	remote netip.Addr
	named  bool
	name   string
}

// position is a connection's place under a queueKey.
type position struct {
	key    queueKey
	number uint64 // in the order of accepting
	socket *socket
	left   chan struct{}
	reads  int
}

// acceptOrder holds the connections whose first frames are not handled yet.
type acceptOrder struct {
	mu     sync.Mutex
	queues map[queueKey][]*position
}

func (o *acceptOrder) search(key queueKey, number uint64) (int, bool) {
	return slices.BinarySearchFunc(o.queues[key], number, func(p *position, n uint64) int { return cmp.Compare(p.number, n) })
}

func (o *acceptOrder) join(key queueKey, number uint64, s *socket) *position {
	o.mu.Lock()
	defer o.mu.Unlock()
	p := &position{key, number, s, make(chan struct{}), 0}
	i, _ := o.search(key, number)
	o.queues[key] = slices.Insert(o.queues[key], i, p)
	return p
}

// leave may be called twice.
func (o *acceptOrder) leave(p *position) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if i, found := o.search(p.key, p.number); found {
		close(p.left)
		if o.queues[p.key] = slices.Delete(o.queues[p.key], i, i+1); len(o.queues[p.key]) == 0 {
			delete(o.queues, p.key)
		}
	}
}

// before returns the nearest earlier position, or nil.
func (o *acceptOrder) before(p *position) *position {
	o.mu.Lock()
	defer o.mu.Unlock()
	if i, _ := o.search(p.key, p.number); i > 0 {
		return o.queues[p.key][i-1]
	}
	return nil
}

// awaitTurn returns once the earlier connections with this address and name have
// handled their first frames.
func (c *Conn) awaitTurn(name string) {
	o, unnamed := &c.server.order, c.position
	c.position = o.join(queueKey{unnamed.key.remote, true, name}, unnamed.number, &c.socket)
	o.leave(unnamed)
	ctx, cancel := context.WithTimeout(c.server.ctx, orderTimeout)
	defer cancel()
	o.awaitNames(ctx, unnamed)
	for p := o.before(c.position); p != nil && ctx.Err() == nil; p = o.before(c.position) {
		select {
		case <-p.left:
		case <-ctx.Done():
		}
	}
}

// awaitNames waits until each earlier connection has given its name, or has read
// all that it was sent. One that does neither in time keeps nobody else waiting.
func (o *acceptOrder) awaitNames(ctx context.Context, p *position) {
	start := time.Now()
	for silent := 0; silent < maxSilent; {
		if p = o.before(p); p == nil {
			return
		}
		for waiting := true; waiting; {
			if p.socket.drained(start) {
				silent++
				break
			}
			select {
			case <-p.left:
				waiting = false
			case <-time.After(flushPoll + time.Since(start)/2):
				if time.Since(start) > flushTimeout {
					o.leave(p)
					return
				}
			case <-ctx.Done():
				return
			}
		}
	}
}

// passTurn follows a read. No takeover will flush a nameless connection, so it keeps
// its turn while more has arrived, and takes another for a frame that is unfinished.
func (c *Conn) passTurn() {
	o, p := &c.server.order, c.position
	if p.reads++; !c.server.Front.Nameless || c.held || c.repliesFull() || p.reads == turnReads {
		c.endTurn()
		return
	}
	// Joining comes before looking, so that a later connection cannot pass between the two.
	next := o.join(queueKey{remote: p.key.remote}, p.number, p.socket)
	if d := c.socket.direct; d != nil && d.readable() {
		o.leave(next)
		return
	}
	o.leave(p)
	if c.position = next; c.established {
		c.endTurn()
	}
}

func (c *Conn) endTurn() {
	if c.position != nil {
		c.server.order.leave(c.position)
		c.position = nil
	}
}

// Flush is for the router, before a takeover. Input that is held back gets the
// time in which the router gives up on a stalled subscriber.
func (c *Conn) Flush(ctx context.Context) {
	timeout := flushTimeout
	for start := time.Now(); ctx.Err() == nil && time.Since(start) < timeout; time.Sleep(flushPoll) {
		drained := c.socket.drained(start)
		if !c.mu.TryLock() {
			continue
		}
		done := c.ended != nil || drained && !c.held && !c.repliesFull()
		if c.held {
			timeout = flushTimeout + c.Limits().Stall
		}
		if c.mu.Unlock(); done {
			return
		}
	}
}
