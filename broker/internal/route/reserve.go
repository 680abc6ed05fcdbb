package route

import (
	"cmp"
	"slices"
	"time"
)

const (
	// While others wait for room, a message that arrives in pieces must bring one
	// part in paceParts within each stall limit. Of the oldest, only elderPace bytes
	// are asked, or a crowd on slow links would close each other for ever.
	paceParts = 64
	elderPace = 1 << 10
	// modestMessage is the size up to which long messages cannot take all the room.
	modestMessage = 64 << 10
)

// reservation is the room held for a message that is arriving in pieces.
type reservation struct {
	size    int64
	order   uint64 // among all reservations
	since   instant
	arrived int64 // bytes since then
	whole   bool  // it waits only for the router
}

// Reserve accounts for a message of up to size bytes that is arriving in pieces,
// until Unreserve. Call Arrived as they come. The caller checks the size
// against Limits.Message, and allocates only for what has arrived.
func (c *Conn) Reserve(now time.Time, size int) error {
	if !c.lock() {
		return c.Closed()
	}
	defer c.unlock()
	r, b := c.router, &c.router.budget
	r.unreserve(c)
	room := r.assemblyRoom()
	if size <= modestMessage {
		room += room / 4
	}
	if b.reserved > 0 && b.reserved+int64(size) > room {
		b.crowded = true
		return r.starve(c)
	}
	b.reservations++
	b.reserved += int64(size)
	c.reservation = reservation{size: int64(size), order: b.reservations, since: r.clock.at(now)}
	return nil
}

func (r *Router) assemblyRoom() int64 { return r.limits.Memory / 4 }

// Arrived notes that size more bytes of the reserved message have come. It is
// Progress too, since a client may be unable to acknowledge in mid-message.
func (c *Conn) Arrived(now time.Time, size int) {
	if c.lock() {
		defer c.unlock()
		c.reservation.arrived += int64(size)
		c.activeAt = c.router.clock.at(now)
	}
}

// Unreserve ends the connection's reservation, if it has one.
func (c *Conn) Unreserve() {
	if c.lock() {
		defer c.unlock()
		c.router.unreserve(c)
	}
}

func (r *Router) unreserve(c *Conn) {
	if size := c.reservation.size; size > 0 {
		r.budget.reserved -= size
		c.reservation = reservation{}
		r.unblock()
	}
}

// closeLaggards closes those who hold room that others wait for, and do not fill it.
func (r *Router) closeLaggards(now instant) {
	var holders []*Conn
	for _, s := range r.sessions {
		if c := s.conn; c != nil && c.reservation.size > 0 && !c.reservation.whole {
			holders = append(holders, c)
		}
	}
	slices.SortFunc(holders, func(a, b *Conn) int { return cmp.Compare(a.reservation.order, b.reservation.order) })
	var held int64
	for _, c := range holders {
		v := &c.reservation
		pace := v.size / paceParts
		if held += v.size; !r.budget.crowded {
			pace = 0
		} else if held <= r.assemblyRoom()/2 {
			pace = min(pace, elderPace)
		}
		switch {
		case now.since(v.since) < r.limits.Stall:
		case v.arrived > pace:
			v.since, v.arrived = now, 0
		default:
			r.close(now, c, Refuse(TooSlow, "the broker reached its memory limit, and only %d bytes of a message of %d came in %v",
				v.arrived, v.size, now.since(v.since)))
		}
	}
}
