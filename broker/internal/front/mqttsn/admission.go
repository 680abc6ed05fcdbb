package mqttsn

import (
	"context"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// maxAdmissions bounds the clients whose names are being claimed. More are
// ignored, and try again.
const maxAdmissions = 256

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
