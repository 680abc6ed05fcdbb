package route

import (
	"cmp"
	"slices"
	"time"
)

const (
	// While others wait for room, a message that arrives in pieces must bring
	// 1/progressDivisor of itself within each stall limit. Of the oldest, only
	// minProgressBytes are asked, or a crowd on slow links would close each other for ever.
	progressDivisor  = 64
	minProgressBytes = 1 << 10
	// smallMessage is the size up to which long messages cannot take all the room.
	smallMessage = 64 << 10
)

// reservation is the room held for a message that is arriving in pieces.
type reservation struct {
	conn    *Conn
	size    int64
	order   uint64 // among all reservations
	since   Instant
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
	r, b := c.core, &c.core.budget
	r.unreserve(c)
	room := r.assemblyRoom()
	if size <= smallMessage {
		room += room / 4
	}
	if b.reserved > 0 && b.reserved+int64(size) > room {
		b.crowded = true
		return r.starve(c)
	}
	b.reservations++
	b.reserved += int64(size)
	c.reservation = &reservation{conn: c, size: int64(size), order: b.reservations, since: r.At(now)}
	return nil
}

func (r *Core) assemblyRoom() int64 { return r.Limits.Memory / 4 }

// Arrived notes that size more bytes of the reserved message have come. It is
// Progress too, since a client may be unable to acknowledge in mid-message.
func (c *Conn) Arrived(now time.Time, size int) {
	if c.lock() {
		defer c.unlock()
		if c.activeAt = c.core.At(now); c.reservation != nil {
			c.reservation.arrived += int64(size)
		}
	}
}

// Unreserve ends the connection's reservation, if it has one.
func (c *Conn) Unreserve() {
	if c.lock() {
		defer c.unlock()
		c.core.unreserve(c)
	}
}

func (r *Core) unreserve(c *Conn) {
	if c.reservation != nil {
		r.budget.reserved -= c.reservation.size
		c.reservation = nil
		r.Unblock()
	}
}

// closeSlowSenders closes those who hold room that others wait for, and do not fill it.
func (r *Core) closeSlowSenders(now Instant) {
	var open []*reservation
	for s := range r.Sessions() {
		if c := s.Conn; c != nil && c.reservation != nil && !c.reservation.whole {
			open = append(open, c.reservation)
		}
	}
	slices.SortFunc(open, func(a, b *reservation) int { return cmp.Compare(a.order, b.order) })
	var held int64
	for _, v := range open {
		pace := v.size / progressDivisor
		if held += v.size; !r.budget.crowded {
			pace = 0
		} else if held <= r.assemblyRoom()/2 {
			pace = min(pace, minProgressBytes)
		}
		switch r.Yield(1); {
		case v.conn.reservation != v, v.whole, now.Since(v.since) < r.Limits.Stall:
		case v.arrived > pace:
			v.since, v.arrived = now, 0
		default:
			r.Close(now, v.conn, Refuse(TooSlow, "the broker reached its memory limit, and only %d bytes of a message of %d came in %v",
				v.arrived, v.size, now.Since(v.since)))
		}
	}
}
