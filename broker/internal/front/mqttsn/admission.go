package mqttsn

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// mostAdmissions bounds the clients whose names are being claimed. More are
// ignored, and try again.
const mostAdmissions = 256

// admission is a handshake that waits for route's blocking Admit, which must not
// run in the packet loop.
type admission struct {
	from      origin
	handshake handshake
}

func (g *gateway) admit(from origin, h handshake, hello *route.Hello) {
	if g.admitting[h.name] == nil && len(g.admitting) < mostAdmissions {
		h.hello = hello
		a := &admission{from, h}
		g.admitting[h.name], g.fresh = a, append(g.fresh, a)
	}
}

func (g *gateway) admitted(now time.Time, a *admission, err error) {
	delete(g.admitting, a.handshake.name)
	if err != nil {
		g.refuse(a.from, err)
	} else {
		g.connect(now, a.from, a.handshake)
	}
}

// reconnecting reports that it is the client's own CONNECT that has ended its connection.
func (c *client) reconnecting() bool {
	a := c.gateway.admitting[c.name]
	return a != nil && a.from.peer == c.origin.peer
}
