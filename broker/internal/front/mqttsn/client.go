package mqttsn

import (
	"container/list"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/timers"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

type state uint8

const (
	absent state = iota // no connection; a persistent client keeps its will and topic ids
	active
	asleep
	awake         // collects its queue, and then sleeps on
	disconnecting // said goodbye, and waits for the answer
)

const (
	// maxReplies bounds the answers that wait for the disk. One beyond it is as
	// good as lost on the way, and the client asks again.
	maxReplies = 64
	// disconnectTimeout is how long the answer to a goodbye may wait for the disk.
	disconnectTimeout = time.Minute
)

// client is what the front keeps under one client id.
type client struct {
	gateway    *Gateway
	name       string
	state      state
	origin     origin
	conn       *route.Conn
	stream     uint64 // tells the router a reconnect from a takeover
	persistent bool
	slept      bool          // at some time during this connection
	silent     *list.Element // in gateway.silent, until it sends more than CONNECT
	timeout    time.Duration // how long it may be silent; 0 is for ever
	heard      time.Time
	timer      timers.Timer
	next       *pendingConnect // waits for the inbox

	will    route.Will // in force only if it has a topic
	names   share
	topics  topicTable
	replies []reply
	inbound
	outbound
}

// reply is an answer that may go out once its ticket has settled.
type reply struct {
	message
	ticket route.Ticket
}

func (g *Gateway) newClient(name string) *client {
	c := &client{gateway: g, name: name, names: share{of: &g.names}}
	c.topics.share, c.waiting.of, c.timer.Task = &c.names, &g.waiting, c
	return c
}

func (c *client) connected() bool { return c.state != absent && c.state != disconnecting }
func (c *client) sleeping() bool  { return c.state == asleep || c.state == awake }
func (c *client) listening() bool { return c.state == active || c.state == awake }

func (c *client) receive(now time.Time, m message) {
	if !c.connected() {
		return
	}
	c.heard = now
	if m.kind != willTopic && m.kind != willMsg {
		c.leaveSilentList()
	}
	switch m.kind {
	case willTopic, willMsg:
		if m.kind == willMsg || len(m.data) == 0 {
			c.reply(message{kind: connAck}) // the first one was lost
		}
	case willTopicUpd, willMsgUpd:
		c.updateWill(m)
	case register:
		c.register(m)
	case subscribe:
		c.subscribe(now, m)
	case unsubscribe:
		c.unsubscribe(now, m)
	case publish, disconnect:
		c.handleInOrder(now, m)
	case pubRel:
		c.release(m.id)
	case regAck, pubAck, pubRec, pubComp:
		c.answered(now, m)
	case pingReq:
		c.ping(now, m)
	}
}

func (c *client) ping(now time.Time, m message) {
	if !c.sleeping() || len(m.data) == 0 {
		c.reply(message{kind: pingResp})
		return
	}
	c.state = awake
	c.open.restart(now)
}

// disconnect is a goodbye, or with a duration the start of a sleep.
func (c *client) disconnect(now time.Time, m message) {
	if m.seconds == 0 {
		c.conn.Close(now, route.Refuse(route.Goodbye, "the client said goodbye"))
		c.state, c.timeout = disconnecting, disconnectTimeout
	} else {
		c.state, c.slept = asleep, true
		c.conn.SetAsleep(true)
		c.expect(m.seconds)
	}
	c.reply(message{kind: disconnect})
}

// expect sets how long the client may be silent.
func (c *client) expect(seconds uint16) {
	c.timeout = withGrace(seconds)
	c.conn.SetKeepAlive(time.Duration(seconds) * time.Second)
}

// withGrace adds a half to a short time and a tenth to a long one, as the
// specification advises, and joins the two so that more never means less.
func withGrace(seconds uint16) time.Duration {
	d := time.Duration(seconds) * time.Second
	return d + max(min(d, time.Minute)/2, d/10)
}

func (c *client) reply(m message) {
	if len(c.replies) < maxReplies {
		c.replies = append(c.replies, reply{m, c.conn.Ticket()})
	}
}

func (c *client) sendReplies() {
	sent := 0
	for ; sent < len(c.replies) && c.conn.Settled(c.replies[sent].ticket); sent++ {
		c.send(c.replies[sent].message)
	}
	c.replies = append(c.replies[:0], c.replies[sent:]...)
}

func (c *client) send(m message) {
	if c.origin.remote.IsValid() {
		c.gateway.send(c.origin, m)
	}
}

// Wake is called by the router, from any goroutine.
func (c *client) Wake() { c.gateway.queue.Wake(&c.timer) }

// Run does all that can be done for the client now, and schedules what comes next.
func (c *client) Run(now time.Time) {
	c.retryWaiting(now)
	if p := c.next; p != nil && !c.mustFlush(now, p.deadline) {
		c.gateway.connect(now, p.from, p.handshake)
	}
	if c.connected() && reached(now, c.expiry()) {
		c.close(now, route.Refuse(route.Timeout, "nothing was heard from the client for %v", c.timeout))
	}
	if c.state == disconnecting || c.connected() && c.conn.Closed() == nil {
		c.sendReplies()
	}
	if c.listening() && c.conn.Closed() == nil {
		c.deliver(now)
	}
	switch {
	case c.connected() && c.conn.Closed() != nil:
		if c.listening() && !c.reconnecting() {
			c.send(message{kind: disconnect})
		}
		c.removeConnection(now)
	case c.state == disconnecting && (len(c.replies) == 0 || reached(now, c.expiry())):
		c.removeConnection(now)
	case c.state == absent && reached(now, c.expiry()):
		c.forget()
	}
	due := sooner(c.expiry(), c.deliveryDue())
	if c.next != nil {
		due = sooner(due, c.next.deadline)
	}
	c.gateway.queue.Schedule(&c.timer, due)
	if c.gateway.out.Full() {
		c.gateway.write()
	}
}

// sooner and reached take the zero time for never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func reached(now, due time.Time) bool { return !due.IsZero() && !now.Before(due) }

func (c *client) expiry() time.Time {
	if c.timeout == 0 {
		return time.Time{}
	}
	return c.heard.Add(c.timeout)
}

// close ends the connection; the next Run notices. A persistent session that
// was never used goes with it, or forged CONNECTs would pile up.
func (c *client) close(now time.Time, why *route.Refusal) {
	if c.silent != nil {
		c.persistent = false
		c.conn.Discard(now, why)
	} else {
		c.conn.Close(now, why)
	}
}

func (c *client) leaveSilentList() {
	if c.silent != nil {
		c.gateway.silent.Remove(c.silent)
		c.silent = nil
	}
}

// moveTo notes where the client is. Whoever was there before is gone, unless it
// sleeps: then it will say by name where it woke up.
func (c *client) moveTo(now time.Time, from origin) {
	g := c.gateway
	if other := g.at[from.peer]; other != c {
		c.leaveAddress()
		if other != nil {
			other.leaveAddress()
			if other.sleeping() {
				other.state = asleep
			} else {
				other.close(now, route.Refuse(route.Dropped, "another client now has its address"))
			}
		}
		g.at[from.peer] = c
	}
	c.origin = from
}

func (c *client) leaveAddress() {
	delete(c.gateway.at, c.origin.peer)
	c.origin = origin{}
}

// endConnection drops what belongs to one connection.
func (c *client) endConnection() {
	c.dropWaiting()
	c.replies, c.slept, c.next = nil, false, nil
	c.outbound = outbound{offered: c.offered}
}

func (c *client) removeConnection(now time.Time) {
	c.endConnection()
	c.leaveAddress()
	c.leaveSilentList()
	c.state, c.conn = absent, nil
	c.heard, c.timeout = now, c.gateway.router.Limits().Absence
	if !c.persistent {
		c.forget()
	}
}

func (c *client) forget() {
	c.timeout = 0
	c.names.release()
	delete(c.gateway.named, c.name)
}
