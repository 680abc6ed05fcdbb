package mqttsn

import (
	"bytes"
	"math/rand/v2"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	protocolID = 1
	// longestName is far more than the specification's 23, which clients ignore.
	longestName = 256
)

// handshake is what a client has said so far in order to connect.
type handshake struct {
	name    string
	flags   flags
	seconds uint16
	will    route.Will
	hello   *route.Hello // once it has been through an admission
}

// handleHandshake reports whether m was part of connecting. The router hears of a
// client only at the end, so one that stops half way displaces nobody.
func (g *Gateway) handleHandshake(now time.Time, from origin, m message) bool {
	if m.kind == connect {
		g.begin(now, from, m)
		return true
	}
	if m.kind != willTopic && m.kind != willMsg {
		return false
	}
	h := g.handshakes.get(now, from.peer)
	switch {
	case h == nil:
		return false
	case m.kind == willTopic && len(m.data) > g.router.Limits().Topic:
		g.handshakes.remove(from.peer)
		g.reject(now, from, notSupported, "its will's topic is too long")
	case m.kind == willTopic && len(m.data) == 0:
		h.will = route.Will{}
		g.queueConnect(now, from, *h)
	case m.kind == willTopic:
		h.will = withTopic(h.will, m)
		g.send(from, message{kind: willMsgReq})
	case h.will.Topic != "":
		h.will.Payload = bytes.Clone(m.data)
		g.queueConnect(now, from, *h)
	}
	return true
}

func (g *Gateway) begin(now time.Time, from origin, m message) {
	if m.code != protocolID {
		g.reject(now, from, notSupported, "it does not speak MQTT-SN 1.2")
		return
	}
	if len(m.data) == 0 || len(m.data) > longestName {
		g.reject(now, from, notSupported, "its client id is empty or over 256 bytes")
		return
	}
	h := handshake{name: string(m.data), flags: m.flags, seconds: m.seconds}
	if !m.flags.has(flagWill) {
		g.queueConnect(now, from, h)
		return
	}
	// A CONNECT that the network doubled must not undo the WILLTOPIC after it.
	if earlier := g.handshakes.get(now, from.peer); earlier != nil && earlier.name == h.name {
		h.will = earlier.will
	}
	*g.handshakes.add(now, from.peer) = h
	g.send(from, message{kind: willTopicReq})
}

func (g *Gateway) reject(now time.Time, from origin, code uint8, why string) {
	if g.mayAnswer(now, from) {
		g.log.Warn("turned away", "from", from.remote, "detail", why)
	}
	g.send(from, message{kind: connAck, code: code})
}

func (g *Gateway) connect(now time.Time, from origin, h handshake) {
	g.handshakes.remove(from.peer)
	if c := g.named[h.name]; c != nil && c.connected() && c.conn.Closed() != nil {
		c.removeConnection(now) // ahead of its Run, which would send a DISCONNECT
	}
	c, known := g.named[h.name]
	if !known {
		c = g.newClient(h.name)
	}
	if c.holdConnect(now, from, h) {
		return
	}
	if !h.flags.has(flagClean|flagWill) && h.hello == nil {
		h.will = c.will
	}
	if !known && len(g.named) >= g.router.Limits().Sessions || !c.names.fits(willCost(h.will)-willCost(c.will)) {
		g.reject(now, from, congestion, "the broker has reached its limit of sessions or of wills")
		return
	}
	var err error
	// A sleeper comes back with a CONNECT that is not clean, and expects its queue
	// even if its session began as a clean one.
	if h.hello != nil {
		err = c.reconnect(now, from, h.hello)
	} else if c.connected() && c.slept && !h.flags.has(flagClean) {
		err = c.resume(now, h)
	} else if hello := c.newHello(from, h); g.router.MustAdmit(hello) {
		g.admit(from, h, hello)
		return
	} else {
		err = c.reconnect(now, from, hello)
	}
	if err != nil {
		g.refuse(from, err)
		return
	}
	if !known && !c.conn.Present {
		c.silent = g.silent.PushBack(c)
	}
	g.named[c.name] = c
	c.state, c.heard, c.timeout = active, now, withGrace(h.seconds)
	c.keepWill(h.will)
	c.topics.markUnregistered()
	c.moveTo(now, from)
	c.reply(message{kind: connAck})
	c.Run(now)
	g.limitSilent(now)
}

func (g *Gateway) refuse(to origin, err error) {
	// Any return code would keep it away for longer than a restart takes.
	if why := route.AsRefusal(err, route.Limit).Reason; why != route.Shutdown && why != route.Unavailable {
		g.send(to, message{kind: connAck, code: returnCode(err)})
	}
}

func (c *client) resume(now time.Time, h handshake) error {
	if h.flags.has(flagWill) {
		if err := c.conn.SetWill(inForce(h.will)); err != nil {
			return err
		}
	}
	c.conn.SetAsleep(false)
	c.expect(h.seconds)
	c.dropWaiting()
	c.replies = nil
	c.open.restart(now)
	return nil
}

func (c *client) newHello(from origin, h handshake) *route.Hello {
	hello := &route.Hello{
		Front:      frontName,
		Name:       h.name,
		Login:      route.Login{Remote: from.remote.Addr()},
		Persistent: !h.flags.has(flagClean),
		Will:       inForce(h.will),
		KeepAlive:  time.Duration(h.seconds) * time.Second,
		Stream:     rand.Uint64() | 1,
	}
	// A repeated CONNECT is no death, and neither is waking up elsewhere.
	if c.sleeping() || c.origin.peer == from.peer {
		hello.Stream = c.stream
	}
	return hello
}

func (c *client) reconnect(now time.Time, from origin, hello *route.Hello) error {
	conn, err := c.gateway.router.Connect(now, hello, c)
	if err != nil {
		return err
	}
	if c.state == active && c.origin.peer != from.peer {
		c.send(message{kind: disconnect})
	}
	c.endConnection()
	c.conn, c.stream, c.persistent = conn, hello.Stream, hello.Persistent
	if !conn.Present {
		c.offered = 0
		c.topics.clear()
	}
	// A client that believes in its session may hold ids that were forgotten here.
	// Those must be refused, and not come to stand for other topics.
	if c.persistent && len(c.topics.byID) == 0 {
		c.topics.last = uint16(rand.Uint32())
	}
	return nil
}

// limitSilent makes room for new clients at the cost of the one that has been
// silent longest. If that one is real, it is told, and connects again.
func (g *Gateway) limitSilent(now time.Time) {
	if g.silent.Len() <= g.maxSilent {
		return
	}
	c := g.silent.Front().Value.(*client)
	_ = c.conn.SetWill(nil) // fails only if the connection has ended already
	c.close(now, route.Refuse(route.Limit, "%d newer clients have also sent nothing but CONNECT", g.maxSilent))
	c.Run(now)
}
