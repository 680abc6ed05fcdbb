package stream

import (
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	// BatchSize is how much is collected for one write. It leaves room in a 64 KiB
	// buffer for the frame that crosses it.
	BatchSize = 62 << 10
	// BatchMessages bounds what one Send takes from the router, sent or not.
	BatchMessages = 4096
	// With maxReplies unsent, a client's further requests wait.
	maxReplies = 32 << 10
	// Losses are looked for this often at most, since that takes the router's lock.
	lossInterval = time.Second
)

// output is what is on its way to the client.
type output struct {
	replies   buffer
	unsettled []pendingReplies // covers the end of replies
	first     int              // how much of replies must go before any further message
	ahead     int              // the same, unless the router urges the connection on
	out       buffer           // the batch that is being written
	flow      Flow
	lossAt    time.Time
	writing   bool // a goroutine is writing out, without the lock
	wrote     bool
	broken    bool // a write failed; what was read before it still counts
}

// pendingReplies is a run of replies that wait for the same commit.
type pendingReplies struct {
	ticket route.Ticket
	size   int
}

// Reply queues an answer. Answers go out in order, each once all that the client
// had asked for until then has settled.
func (c *Conn) Reply(frames []byte) {
	if c.broken {
		return
	}
	c.replies.append(frames)
	if c.route == nil {
		return
	}
	ticket := c.route.Ticket()
	if last := len(c.unsettled) - 1; last >= 0 && c.unsettled[last].ticket == ticket {
		c.unsettled[last].size += len(frames)
	} else if last >= 0 || !c.route.Settled(ticket) {
		c.unsettled = append(c.unsettled, pendingReplies{ticket, len(frames)})
	}
}

// ReplyFirst is Reply for an answer that no message may overtake.
func (c *Conn) ReplyFirst(frames []byte) {
	c.Reply(frames)
	c.first = c.replies.len()
}

// ReplyAhead is ReplyFirst for a subscription's answer that messages may overtake, as
// they must once publishers wait for them.
func (c *Conn) ReplyAhead(frames []byte) {
	c.Reply(frames)
	c.ahead = c.replies.len()
}

// Forward is Send for a protocol with short frames and no acknowledgements to wait
// for. A message that encode cannot append is skipped, and counted with unfit as
// the reason.
func (c *Conn) Forward(now time.Time, out []byte, unfit string, encode func([]byte, *route.Delivery) ([]byte, bool)) ([]byte, Flow) {
	flow, last, taken, skipped := Empty, uint64(0), 0, 0
	c.route.Drain(now, func(d *route.Delivery) bool {
		if taken++; len(out) >= BatchSize || taken > BatchMessages {
			flow = More
			return false
		}
		var fits bool
		if out, fits = encode(out, d); !fits {
			skipped++
		}
		last = d.Serial
		return true
	})
	if last > 0 {
		c.route.Ack(now, last)
	}
	if skipped > 0 {
		c.route.CountUnfit(skipped, unfit)
	}
	return out, flow
}

func (c *Conn) repliesFull() bool { return c.replies.len() >= maxReplies }

func (c *Conn) owesOutput() bool {
	return !c.broken && (c.out.len() > 0 || c.replies.len() > 0 && c.flow != Within)
}

// writeAtOnce writes what the socket takes without waiting, which spares most
// replies a change of goroutine.
func (c *Conn) writeAtOnce(now time.Time) {
	if c.writing {
		return
	}
	more := c.fill(now)
	if c.out.len() > 0 {
		c.written(c.socket.tryWrite(c.out.bytes()))
	}
	if more || c.out.len() > 0 {
		c.Wake()
	}
}

// writeAll writes until there is nothing left. It lets go of the lock meanwhile,
// and what is queued in that time shares the next write.
func (c *Conn) writeAll(now time.Time) {
	if c.writing {
		return
	}
	c.writing = true
	for c.fill(now); c.out.len() > 0; c.fill(time.Now()) {
		batch := c.out.bytes()
		c.mu.Unlock()
		n, err := c.socket.Write(batch)
		c.mu.Lock()
		c.written(n, err)
	}
	c.writing = false
}

func (c *Conn) written(n int, err error) {
	c.wrote = true
	c.out.discard(n)
	if err != nil {
		c.broken, c.unsettled = true, nil
		c.out.release()
		c.replies.release()
		c.Wake()
	}
}

// fill collects the next batch, unless the last is unfinished, and reports
// whether another may follow at once.
func (c *Conn) fill(now time.Time) (more bool) {
	if c.broken || c.out.len() > 0 {
		return !c.broken
	}
	more = c.collect(now)
	c.frame()
	return more
}

func (c *Conn) collect(now time.Time) (more bool) {
	if c.flow != Within {
		if c.releaseReplies(); c.first > 0 || c.ahead > 0 && !c.route.Urged() {
			return false
		}
	}
	if c.flow == Empty || c.route == nil || c.ended != nil {
		return false
	}
	c.noteLosses(now)
	c.out.grow(BatchSize - c.out.len())
	c.out.data, c.flow = c.session.Send(now, c.out.data)
	if c.out.len() == 0 {
		if c.out.release(); c.flow == More {
			c.Wake() // all that it took was skipped
		}
		return false
	}
	return c.flow == More || c.flow == Within
}

func (c *Conn) releaseReplies() {
	for len(c.unsettled) > 0 && c.route.Settled(c.unsettled[0].ticket) {
		c.unsettled = slices.Delete(c.unsettled, 0, 1)
	}
	size := c.replies.len()
	for _, p := range c.unsettled {
		size -= p.size
	}
	if size == 0 {
		return
	}
	if c.repliesFull() {
		c.Wake() // for the input that waited
	}
	c.out.append(c.replies.bytes()[:size])
	c.replies.discard(size)
	c.first, c.ahead = max(c.first-size, 0), max(c.ahead-size, 0)
}

// noteLosses has the router log what it dropped, which none of these protocols
// can tell a client.
func (c *Conn) noteLosses(now time.Time) {
	if now.Sub(c.lossAt) >= lossInterval {
		c.lossAt = now
		if lost := c.route.Lost(); lost > 0 {
			c.route.Told(lost)
		}
	}
}
