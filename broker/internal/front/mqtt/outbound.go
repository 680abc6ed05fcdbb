package mqtt

import (
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

// batch is the outcome of one Send.
type batch struct {
	out          []byte
	flow         stream.Flow
	taken, unfit int
}

func (s *session) Send(now time.Time, out []byte) ([]byte, stream.Flow) {
	if s.copying != 0 {
		return s.sendRest(now, out)
	}
	b := batch{out: out, flow: stream.Empty}
	s.route.Drain(now, func(d *route.Delivery) bool { return s.take(&b, d) })
	s.report(now)
	if b.unfit > 0 {
		s.route.CountUnfit(b.unfit, fmt.Sprintf("the client takes MQTT packets of at most %d bytes", s.peer.MaxPacket))
	}
	return b.out, b.flow
}

// take adds a message to the batch, and reports whether all of it went in.
func (s *session) take(b *batch, d *route.Delivery) bool {
	switch b.taken++; {
	case len(b.out) >= stream.BatchSize, b.taken > stream.BatchMessages:
		b.flow = stream.More
		return false
	case d.QoS > 0 && !s.window.hasRoom(d):
		b.flow = stream.Waiting
		return false
	case d.QoS == 0 && d.Again: // at most once [MQTT section 4.3.1]
	case d.Received: // never the PUBLISH again [MQTT-4.3.3-1]
		b.out = mqttpacket.AppendAck(b.out, mqttpacket.Pubrel, packetID(d.Serial))
		s.window.add(d.Serial, mqttpacket.Pubcomp, cost(d))
		return true
	case s.appendHead(b, d):
		return s.copyPayload(b, d)
	default: // as if it had been sent [MQTT5-3.1.2-25]
		b.unfit++
	}
	s.window.add(d.Serial, 0, cost(d))
	return true
}

func cost(d *route.Delivery) uint32 {
	return uint32(queue.Cost(d.Topic.Name, len(d.Payload)+len(d.Properties)))
}

// appendHead adds all of a PUBLISH but its payload, unless the client cannot take
// a packet of that size.
func (s *session) appendHead(b *batch, d *route.Delivery) (fits bool) {
	// DUP marks a second attempt [MQTT-3.3.1-1]; RETAIN what a new subscription
	// brought [MQTT-3.3.1-8], or what the publisher set if that was asked for [MQTT5-3.3.1-13].
	marks := mqttpacket.Marks{ID: packetID(d.Serial), QoS: d.QoS, Retain: d.Retain, Dup: d.Again}
	try := func(name string, properties *mqttpacket.PublishProperties) bool {
		out := s.peer.Version.AppendPublishHead(b.out, marks, name, properties, len(d.Payload))
		if !s.peer.Fits(len(out) - len(b.out) + len(d.Payload)) {
			return false
		}
		b.out = out
		return true
	}
	if !s.v5() {
		return try(d.Topic.Name, nil)
	}
	// The time that is left [MQTT5-3.3.2-6], and the identifiers of all that match [MQTT5-3.3.4-4].
	properties := mqttpacket.PublishProperties{Forwarded: d.Properties, Expiry: d.ExpiresIn, IDs: d.IDs}
	alias, defined := s.aliasFor(d)
	switch properties.Alias = alias; {
	case alias == 0:
	case defined && try("", &properties):
		return true
	case !defined && try(d.Topic.Name, &properties):
		s.giveAlias(d.Topic)
		return true
	}
	properties.Alias = 0 // its three bytes may be what does not fit
	return try(d.Topic.Name, &properties)
}

// copyPayload copies no more than a batch, so that a long message costs each
// subscriber one small buffer.
func (s *session) copyPayload(b *batch, d *route.Delivery) (finished bool) {
	rest, room := d.Payload[s.copied:], max(stream.BatchSize-len(b.out), 0)
	if len(rest) > room {
		b.out, b.flow = append(b.out, rest[:room]...), stream.Within
		s.copying, s.copied, d.Begun = d.Serial, s.copied+room, true
		return false
	}
	b.out = append(b.out, rest...)
	s.copying, s.copied = 0, 0
	s.window.add(d.Serial, ackType(d.QoS), cost(d))
	return true
}

// sendRest goes on with a message that did not fit in the last batch. It starts
// no other, so that replies get their turn between two long messages.
func (s *session) sendRest(now time.Time, out []byte) ([]byte, stream.Flow) {
	b := batch{out: out, flow: stream.More}
	s.route.Drain(now, func(d *route.Delivery) bool { return d.Serial == s.copying && s.copyPayload(&b, d) })
	if len(b.out) == len(out) {
		s.route.Close(now, route.Refuse(route.Denied, "the user lost the permission to read a message that was half sent"))
		return out, stream.Within
	}
	s.route.Progress(now)
	s.report(now)
	return b.out, b.flow
}

// acknowledge handles the PUBACK, PUBREC and PUBCOMP packets at the start of data.
func (s *session) acknowledge(now time.Time, data []byte) (used int, err error) {
	defer s.report(now)
	for {
		rest := data[used:]
		h, err := s.peer.Version.ParseHeader(rest)
		if err != nil || !whole(h, rest) || h.Type != mqttpacket.Puback && h.Type != mqttpacket.Pubrec && h.Type != mqttpacket.Pubcomp {
			return used, err
		}
		id, code, err := mqttpacket.ParseAck(h, h.Body(rest))
		if err == nil {
			err = s.step(h.Type, id, code)
		}
		if err != nil {
			return used, err
		}
		used += h.Size
	}
}

// step moves a message on by one acknowledgement.
func (s *session) step(t mqttpacket.Type, id uint16, code mqttpacket.Code) error {
	switch f := s.window.find(id); {
	case f == nil:
		// A client may answer what an earlier connection sent, or what this one has given up.
		s.window.reclaim(id)
	case t == mqttpacket.Pubrec && f.awaits == t && code.Failed(): // which ends the exchange [MQTT5-4.4.0-2]
		s.window.finish(f)
	case t == mqttpacket.Pubrec && f.awaits != mqttpacket.Puback:
		f.awaits = mqttpacket.Pubcomp
		s.route.MarkReceived(f.serial)
		return s.confirm(mqttpacket.Pubrel, id) // [MQTT-4.3.3-1]
	case t != f.awaits:
		return s.peer.Version.Violation(mqttpacket.ProtocolError, "MQTT section 4.3, MQTT5 section 4.3", "packet %d got a %v in place of a %v", id, t, f.awaits)
	default:
		s.window.finish(f)
	}
	return nil
}

// report tells the router what the client is known to have.
func (s *session) report(now time.Time) {
	for serial := s.window.abandon(); serial != 0; serial = s.window.abandon() {
		s.route.Requeue(now, serial)
	}
	if done := s.window.done(); done > s.window.acked {
		s.window.acked = done
		s.route.Ack(now, done)
	}
	// Any other session is closed once its queue is full, but a backlog could take days to fill.
	if f := s.window.forgotten(); f != nil && s.persistent {
		s.route.Close(now, route.Refuse(route.Protocol, "packet %d still awaits its %v, long after later ones got theirs", packetID(f.serial), f.awaits))
	}
}
