package mqttsn

import (
	"encoding/binary"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/topic"
)

func (c *client) register(m message) {
	answer := message{kind: regAck, id: m.id}
	// Create checks the name and the permission. The id here is the client's own,
	// and outlives the connection, so the router need not hold the topic.
	t, _, err := c.conn.Create(m.data)
	if answer.code = returnCode(err); err == nil {
		c.conn.Forget(t.ID)
		if a := c.claim(t.Name); a != nil {
			answer.topicID = a.id
		} else {
			answer.code = congestion
		}
	}
	c.reply(answer)
}

func (c *client) claim(name string) *alias {
	a := c.topics.claim(name)
	if a == nil {
		c.gateway.log.Warn("refused", "client", c.name, "detail", "there is no room for another topic id")
	}
	return a
}

// filterOf reads what a SUBSCRIBE or UNSUBSCRIBE is about, and its id if it is
// predefined.
func (c *client) filterOf(m message) (filter string, id uint16, code uint8) {
	switch form := m.flags.topicType(); {
	case form == normalTopic, form == shortTopic && len(m.data) == 2:
		return string(m.data), 0, accepted
	case form == predefinedTopic && len(m.data) == 2:
		id = binary.BigEndian.Uint16(m.data)
		if filter = c.gateway.config.Predefined[id]; filter == "" {
			return "", id, invalidTopicID
		}
		return filter, id, accepted
	}
	return "", 0, notSupported
}

func (c *client) subscribe(now time.Time, m message) {
	// Subscribing twice would queue the retained messages twice.
	request := c.gateway.fingerprint(m)
	if !c.lastSubscribe.repeatedBy(m, request) {
		c.lastSubscribe = lastAnswer{request, c.addFilter(now, m)}
	}
	c.reply(c.lastSubscribe.answer)
}

func (c *client) addFilter(now time.Time, m message) message {
	filter, id, code := c.filterOf(m)
	answer := message{kind: subAck, topicID: id, id: m.id, code: code}
	if code != accepted {
		return answer
	}
	byName := m.flags.topicType() == normalTopic && len(filter) <= c.gateway.router.Limits().Topic && topic.CheckName(filter) == nil
	if byName && c.claim(filter) == nil {
		answer.code = congestion
		return answer
	}
	qos := m.flags.qos() % qosMinusOne
	if _, err := c.conn.Subscribe(now, filter, route.Options{QoS: qos}); err != nil {
		answer.code = returnCode(err)
		return answer
	}
	answer.flags = qosFlags(qos)
	if a := c.topics.byName[filter]; a != nil {
		if a.byName, a.refused = byName, false; byName {
			answer.topicID = a.id
		}
	}
	return answer
}

func (c *client) unsubscribe(now time.Time, m message) {
	if filter, _, code := c.filterOf(m); code == accepted {
		c.conn.Unsubscribe(now, filter)
	}
	c.lastSubscribe = lastAnswer{}
	c.reply(message{kind: unsubAck, id: m.id})
}
