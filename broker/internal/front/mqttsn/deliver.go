package mqttsn

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	// Each resend waits twice as long as the last, up to longestWait times the first.
	maxResends  = 5
	longestWait = 5

	// Nothing acknowledges QoS 0, so a long queue is paced, or it would overrun
	// the receiver's socket.
	burstMessages = 32
	burstBytes    = 64 << 10
	burstInterval = 2 * time.Millisecond
	// maxPassed bounds the messages that one Drain takes, sent or not.
	maxPassed = 256
)

// outbound is the state of what a client is sent. A message stays at the head
// of the router's queue until it is acknowledged, so a resend needs no copy.
type outbound struct {
	open     exchange
	offered  uint64 // the serial of the last PUBLISH that needs an answer
	repaired uint64 // the serial for which a topic id was last registered again

	burstEnds   time.Time
	burst, size int
	paused      bool // more waits for the next burst
}

// exchange is the one request that the client has yet to answer.
type exchange struct {
	awaits kind
	id     uint16
	serial uint64 // 0 if there is none
	topic  string
	sends  int
	due    time.Time
}

func (e *exchange) restart(now time.Time) {
	if e.serial != 0 {
		e.sends, e.due = 0, now
	}
}

// messageID follows from the serial, so it is the same after a reconnect or a
// restart, as QoS 2 needs.
func messageID(serial uint64) uint16 { return uint16((serial-1)%math.MaxUint16) + 1 }

func (c *client) deliveryDue() time.Time {
	switch {
	case !c.listening() || c.repliesFirst():
		return time.Time{}
	case c.paused:
		return c.burstEnds
	}
	return c.open.due
}

// repliesFirst reports that the client has yet to learn something that a
// delivery may rely on: that it is connected, or a topic's id.
func (c *client) repliesFirst() bool {
	return slices.ContainsFunc(c.replies, func(r reply) bool { return r.kind != pubAck && r.kind != pubRec && r.kind != pubComp })
}

func (c *client) deliver(now time.Time) {
	switch {
	case c.repliesFirst(), c.open.serial != 0 && now.Before(c.open.due):
		return
	case c.open.sends > maxResends && c.state == awake:
		c.state = asleep // it dozed off early, and has its sleep's time to come back
		return
	case c.open.sends > maxResends:
		c.close(now, route.Refuse(route.Timeout, "the client answered none of %d resends", maxResends))
		return
	case c.open.awaits != pubComp:
		c.drain(now)
	}
	if c.open.awaits == pubComp {
		c.reply(message{kind: pubRel, id: c.open.id})
		c.await(now, c.open)
	}
	if lost := c.conn.Lost(); lost > 0 {
		c.conn.Told(lost) // MQTT-SN has no way to say it
	}
	if c.state == awake && c.open.serial == 0 && !c.conn.Owed() {
		c.state, c.heard = asleep, now
		c.reply(message{kind: pingResp})
	}
	c.sendReplies()
}

// drain sends what waits, up to the first message that needs an answer.
func (c *client) drain(now time.Time) {
	if !now.Before(c.burstEnds) {
		c.burstEnds, c.burst, c.size = now.Add(burstInterval), 0, 0
	}
	// The head of the queue may have changed, with the client's permissions.
	earlier := c.open
	c.open, c.paused = exchange{}, false
	var (
		done            uint64
		passed, skipped int
		why             error
	)
	c.conn.Drain(now, func(d *route.Delivery) bool {
		if c.open.serial != 0 {
			return false
		}
		if passed++; passed > maxPassed {
			c.paused = true
			return false
		}
		if d.Received {
			c.open = exchange{awaits: pubComp, id: messageID(d.Serial), serial: d.Serial}
			return true
		}
		if err := c.sendOne(now, d, earlier); err != nil {
			skipped, why = skipped+1, err
		}
		if c.paused || c.open.serial != 0 {
			return false
		}
		done = d.Serial
		return true
	})
	if c.timer.Step(c.paused || c.open.serial != 0); done != 0 {
		c.conn.Ack(now, done)
	}
	if skipped > 0 {
		c.conn.CountUnfit(skipped, why.Error())
	}
}

// sendOne sends d, or the REGISTER that must come first, unless it must pause.
// An error says why the client cannot be given d.
func (c *client) sendOne(now time.Time, d *route.Delivery, earlier exchange) error {
	name := d.Topic.Name
	m := message{kind: publish, flags: qosFlags(d.QoS), data: d.Payload}
	if err := c.checkSize(name, publishHeader+len(d.Payload)); err != nil {
		return err
	}
	a, err := c.address(&m, name)
	if err != nil {
		return err
	}
	if a != nil && a.refused {
		return fmt.Errorf("the client has refused the REGISTER of %.80q", name)
	}
	next := exchange{serial: d.Serial, topic: name}
	switch {
	case a != nil && !a.known:
		if err := c.checkSize(name, registerHeader+len(name)); err != nil {
			return err
		}
		// The id is random, so that a forged sender cannot answer for its victim.
		next.awaits, next.id = regAck, rand.N[uint16](math.MaxUint16)+1
		m = message{kind: register, topicID: a.id, data: []byte(name)}
	case d.QoS == 0:
		if c.paused = c.burst >= burstMessages || c.size >= burstBytes; !c.paused {
			c.burst, c.size = c.burst+1, c.size+len(d.Payload)
			c.send(marked(m, d.Retained, flagRetain))
		}
		return nil
	default:
		next.awaits, next.id = pubAck, messageID(d.Serial)
		if d.QoS == 2 {
			next.awaits = pubRec
		}
		m = marked(marked(m, d.Retained, flagRetain), d.Again || d.Serial == c.offered, flagDup)
		c.offered = d.Serial
	}
	if earlier.serial == next.serial && earlier.awaits == next.awaits {
		next = earlier
	}
	m.id = next.id
	c.send(m)
	c.await(now, next)
	return nil
}

func marked(m message, set bool, flag flags) message {
	if set {
		m.flags |= flag
	}
	return m
}

func (c *client) checkSize(name string, short int) error {
	most := min(c.gateway.config.MaxPacket, largestPacket-len(c.origin.envelope))
	if size := packetSize(short); size > most {
		return fmt.Errorf("a message on %.80q needs a packet of %d bytes, and MQTT-SN clients get %d at most", name, size, most)
	}
	return nil
}

// address puts the topic into m. The alias is nil for a topic that needs none.
func (c *client) address(m *message, name string) (*alias, error) {
	if a := c.topics.byName[name]; a == nil || !a.byName {
		if id := c.gateway.predefinedIDs[name]; id != 0 {
			m.flags, m.topicID = m.flags|predefinedTopic, id
			return nil, nil
		}
		if len(name) == 2 {
			m.flags, m.topicID = m.flags|shortTopic, uint16(name[0])<<8|uint16(name[1])
			return nil, nil
		}
	}
	a := c.topics.offer(name)
	if a == nil {
		return nil, fmt.Errorf("there is no room for an id for %.80q", name)
	}
	m.topicID = a.id
	return a, nil
}

// await notes that e's request has just been sent.
func (c *client) await(now time.Time, e exchange) {
	e.due = now.Add(c.gateway.config.Retry * time.Duration(min(1<<e.sends, longestWait)))
	e.sends++
	c.open = e
}
