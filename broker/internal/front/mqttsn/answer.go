package mqttsn

import (
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// answered takes the client's answer to a REGISTER, PUBLISH or PUBREL.
func (c *client) answered(now time.Time, m message) {
	e := c.open
	refusesQoS2 := m.kind == pubAck && e.awaits == pubRec && m.code != accepted
	if e.serial == 0 || m.id != e.id || m.kind != e.awaits && !refusesQoS2 {
		c.unexpected(m)
		return
	}
	c.conn.Progress(now)
	switch {
	case m.code == congestion:
		c.open.sends = min(e.sends, maxResends) // busy is not dead
	case m.kind == regAck:
		c.registered(now, m.code)
	case m.kind == pubRec:
		c.takeHead(now)
		c.conn.MarkReceived(e.serial)
		c.open = exchange{awaits: pubComp, id: e.id, serial: e.serial, due: now}
	case m.code == invalidTopicID && c.repaired != e.serial:
		c.repaired, c.open = e.serial, exchange{}
		if a := c.topics.offer(e.topic); a != nil {
			a.known, a.byName = false, true
		}
	case m.code != accepted:
		c.skip(now, m.code)
	default:
		c.finish(now)
	}
}

func (c *client) unexpected(m message) {
	switch {
	case m.kind == pubRec:
		c.reply(message{kind: pubRel, id: m.id}) // the last one was lost
	case m.kind == pubAck && m.id == 0 && m.code != accepted:
		c.conn.CountUnfit(1, fmt.Sprintf("the client refused a message at QoS 0 with return code %d", m.code))
		if a := c.topics.byID[m.topicID]; a != nil && m.code == invalidTopicID {
			a.known = false
		}
	}
}

// registered lets the message go on, or ends the deliveries under its name.
func (c *client) registered(now time.Time, code uint8) {
	if a := c.topics.byName[c.open.topic]; a != nil {
		a.known, a.refused = code == accepted, code != accepted
	}
	if code != accepted {
		c.skip(now, code)
	}
	c.open = exchange{}
}

func (c *client) skip(now time.Time, code uint8) {
	c.conn.CountUnfit(1, fmt.Sprintf("the client refused %.80q with return code %d", c.open.topic, code))
	c.finish(now)
}

func (c *client) finish(now time.Time) {
	c.takeHead(now)
	c.conn.Ack(now, c.open.serial)
	c.open = exchange{}
}

// takeHead tells the router that the open exchange's message was handed over.
func (c *client) takeHead(now time.Time) {
	c.conn.Drain(now, func(d *route.Delivery) bool { return d.Serial == c.open.serial })
}
