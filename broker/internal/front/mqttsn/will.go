package mqttsn

import (
	"bytes"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// withTopic applies a WILLTOPIC or WILLTOPICUPD. An empty one erases the will.
func withTopic(w route.Will, m message) route.Will {
	if len(m.data) == 0 {
		return route.Will{}
	}
	return route.Will{Topic: string(m.data), Payload: w.Payload, QoS: m.flags.qos() % qosMinusOne, Retain: m.flags.has(flagRetain)}
}

// inForce returns a copy for the router, or nil if the will has no topic.
func inForce(w route.Will) *route.Will {
	if w.Topic == "" {
		return nil
	}
	return &w
}

func willCost(w route.Will) int { return len(w.Topic) + len(w.Payload) }

func (c *client) keepWill(w route.Will) {
	c.names.charge(willCost(w) - willCost(c.will))
	c.will = w
}

func (c *client) updateWill(m message) {
	w, answer := c.will, message{kind: willMsgResp, code: congestion}
	if m.kind == willTopicUpd {
		w, answer.kind = withTopic(w, m), willTopicResp
	} else {
		w.Payload = bytes.Clone(m.data)
	}
	if c.names.fits(willCost(w) - willCost(c.will)) {
		answer.code = returnCode(c.conn.SetWill(inForce(w)))
	}
	if answer.code == accepted {
		c.keepWill(w)
	}
	c.reply(answer)
}
