package mqttsn

import (
	"context"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/timers"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	// maxAdmissions bounds the clients whose names are being claimed. More are
	// ignored, and try again.
	maxAdmissions = 256
	// maxQueued bounds the CONNECTs in the backlog. One beyond it is handled at once.
	maxQueued = 16 << 10
	// takeoverGrace is added to the time in which the router gives up on a stalled
	// subscriber, for a CONNECT that waits behind its client's earlier messages.
	takeoverGrace = time.Second
)

// pendingConnect is a finished handshake that waits for its turn.
type pendingConnect struct {
	from      origin
	handshake handshake
	deadline  time.Time
}

// queueConnect connects from the backlog, so that a crowd that returns at once
// does not keep others waiting. The next packet from that address or name ends the wait.
func (g *Gateway) queueConnect(now time.Time, from origin, h handshake) {
	g.connectQueued(now, g.queuedAs[h.name])
	if g.queued >= maxQueued || len(h.will.Payload) > minShare {
		g.connect(now, from, h)
		return
	}
	p := &pendingConnect{from: from, handshake: h}
	g.queuedAt[from.peer], g.queuedAs[h.name] = p, p
	g.queued++
	g.queue.Defer(&timers.Timer{Task: timers.Func(func(now time.Time) {
		g.queued--
		g.connectQueued(now, p)
	})})
}

func (g *Gateway) connectQueued(now time.Time, p *pendingConnect) {
	if p != nil && g.queuedAt[p.from.peer] == p {
		delete(g.queuedAt, p.from.peer)
		delete(g.queuedAs, p.handshake.name)
		g.connect(now, p.from, p.handshake)
	}
}

// holdConnect reports that a CONNECT must wait, because the old connection has
// input left that the client will not send again.
func (c *client) holdConnect(now time.Time, from origin, h handshake) bool {
	deadline := now.Add(c.gateway.router.Limits().Stall + takeoverGrace)
	if c.next != nil {
		deadline = c.next.deadline
	}
	if c.next = nil; c.mustFlush(now, deadline) {
		c.next = &pendingConnect{from, h, deadline}
		c.gateway.queue.Schedule(&c.timer, deadline)
	}
	return c.next != nil
}

func (c *client) mustFlush(now, deadline time.Time) bool {
	return c.connected() && c.conn.Closed() == nil && now.Before(deadline) &&
		slices.ContainsFunc(c.inbox, func(m message) bool { return m.kind == disconnect || m.flags.qos() == 0 })
}

// admit connects after route's blocking Admit, which must not run in the loop.
func (g *Gateway) admit(from origin, h handshake, hello *route.Hello) {
	if _, waits := g.admitting[h.name]; waits || len(g.admitting) >= maxAdmissions {
		return
	}
	g.admitting[h.name], h.hello = from.peer, hello
	var err error
	g.queue.Go(func(ctx context.Context) { err = g.router.Admit(ctx, hello) }, func(now time.Time) {
		if delete(g.admitting, h.name); err != nil {
			g.refuse(from, err)
		} else {
			g.connect(now, from, h)
		}
	})
}

// reconnecting reports that it is the client's own CONNECT that has ended its connection.
func (c *client) reconnecting() bool {
	from, waits := c.gateway.admitting[c.name]
	return waits && from == c.origin.peer
}
