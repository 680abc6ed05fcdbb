package mqttsn

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	// maxWaiting bounds one client's messages that the router has no room for yet.
	maxWaiting      = 1024
	waitingOverhead = 64
)

// inbound is the state of what a client sends.
type inbound struct {
	inbox                      []message // wait their turn, in order
	waiting                    share
	lastPublish, lastSubscribe lastAnswer
}

// lastAnswer is a request that was answered, in case the answer is lost.
type lastAnswer struct {
	request fingerprint
	answer  message
}

type fingerprint struct {
	kind        kind
	flags       flags
	topicID, id uint16
	data        uint64
}

func (g *Gateway) fingerprint(m message) fingerprint {
	return fingerprint{m.kind, m.flags &^ flagDup, m.topicID, m.id, maphash.Bytes(g.seed, m.data)}
}

// repeatedBy insists on DUP, because simple clients give every message the same id.
func (last lastAnswer) repeatedBy(m message, request fingerprint) bool {
	return m.flags.has(flagDup) && last.request == request && last.answer.code == accepted
}

// handleInOrder handles a PUBLISH, or a DISCONNECT, which must not overtake one. While
// the router is busy they wait here, since "congestion" would send a client away
// for five minutes.
func (c *client) handleInOrder(now time.Time, m message) {
	if len(c.inbox) == 0 && c.process(now, m) {
		return
	}
	repeats := func(w message) bool {
		return w.id == m.id && w.seconds == m.seconds && c.gateway.fingerprint(w) == c.gateway.fingerprint(m)
	}
	if (m.kind == disconnect || m.flags.has(flagDup)) && slices.ContainsFunc(c.inbox, repeats) {
		return
	}
	if len(c.inbox) < maxWaiting && c.waiting.fits(waitingCost(m)) {
		m.data = bytes.Clone(m.data)
		c.inbox = append(c.inbox, m)
		c.waiting.charge(waitingCost(m))
	} else if m.kind == publish {
		err := c.conn.Decline(route.Refuse(route.Limit, "subscribers are behind, and too many of the client's messages wait already"))
		c.reply(message{kind: pubAck, topicID: m.topicID, id: m.id, code: returnCode(err)})
	}
}

func waitingCost(m message) int { return len(m.data) + waitingOverhead }

// release handles a PUBREL. A repeat that still waits would count as new after it.
func (c *client) release(id uint16) {
	c.inbox = slices.DeleteFunc(c.inbox, func(w message) bool {
		repeat := w.kind == publish && w.flags.qos() == 2 && w.id == id
		if repeat {
			c.waiting.charge(-waitingCost(w))
		}
		return repeat
	})
	c.conn.ReleaseOnce(id)
	c.reply(message{kind: pubComp, id: id})
}

// retryWaiting pauses while an answer would be dropped. The commit that the others
// wait for wakes the client again.
func (c *client) retryWaiting(now time.Time) {
	for len(c.inbox) > 0 && c.connected() && c.conn.Closed() == nil {
		if c.sendReplies(); len(c.replies) == maxReplies || !c.process(now, c.inbox[0]) {
			return
		}
		c.waiting.charge(-waitingCost(c.inbox[0]))
		c.inbox[0] = message{}
		if c.inbox = c.inbox[1:]; len(c.inbox) == 0 {
			c.inbox = nil
		}
	}
}

func (c *client) dropWaiting() {
	for _, m := range c.inbox {
		if m.kind == publish { // only the log and the count can say so
			_ = c.conn.Decline(route.Refuse(route.Limit, "the connection ended while a message waited for subscribers"))
		}
	}
	c.waiting.release()
	c.inbound = inbound{waiting: c.waiting}
}

// process returns false if the router is busy.
func (c *client) process(now time.Time, m message) bool {
	if m.kind == disconnect {
		c.disconnect(now, m)
		return true
	}
	qos, request := m.flags.qos(), c.gateway.fingerprint(m)
	answer := message{kind: pubAck, topicID: m.topicID, id: m.id}
	if qos != 1 || !c.lastPublish.repeatedBy(m, request) {
		err := c.publish(now, m)
		if errors.Is(err, route.ErrBusy) {
			return false
		}
		answer.code = returnCode(err)
	}
	switch {
	case qos == qosMinusOne:
	case qos == 1:
		c.lastPublish = lastAnswer{request, answer}
		c.reply(answer)
	case answer.code != accepted:
		c.reply(answer)
	case qos == 2:
		c.reply(message{kind: pubRec, id: m.id})
	}
	return true
}

func (c *client) publish(now time.Time, m message) error {
	p := route.Publication{Payload: m.data, QoS: m.flags.qos() % qosMinusOne, Retain: m.flags.has(flagRetain)}
	switch m.flags.topicType() {
	case normalTopic:
		if a := c.topics.byID[m.topicID]; a != nil {
			a.inUse, p.Topic = true, []byte(a.name)
		}
	case predefinedTopic:
		p.Topic = []byte(c.gateway.config.Predefined[m.topicID])
	case shortTopic:
		p.Topic = binary.BigEndian.AppendUint16(nil, m.topicID)
	default:
		return c.conn.Decline(route.Refuse(route.Protocol, "topic id type 3 is reserved"))
	}
	if len(p.Topic) == 0 {
		return c.conn.Decline(route.Refuse(route.InvalidTopic, "topic id %d is neither registered nor predefined as the message says", m.topicID))
	}
	if p.QoS == 2 {
		if p.Once = m.id; m.id == 0 {
			return c.conn.Decline(route.Refuse(route.Protocol, "a message at QoS 2 needs an id other than 0"))
		}
	}
	return c.conn.Publish(now, &p)
}

// publishUnconnected takes a message at QoS -1. All of them go through one
// nameless connection, with the rights of an anonymous client.
func (g *Gateway) publishUnconnected(now time.Time, from origin, m message) {
	if !g.config.QoSMinusOne {
		if g.mayAnswer(now, from) {
			g.log.Warn("ignored a message at QoS -1, which Config.MQTTSNOptions.QoSMinusOne would allow", "from", from.remote)
		}
		return
	}
	c := g.anonymous
	if !c.connected() || c.conn.Closed() != nil {
		conn, err := g.router.Connect(now, &route.Hello{Front: frontName, Login: route.Login{Remote: from.remote.Addr()}}, c)
		if err != nil {
			return // the router has logged why
		}
		c.conn, c.state = conn, active
	}
	c.handleInOrder(now, m)
	c.Run(now)
}
