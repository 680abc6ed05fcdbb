package mqtt

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/route"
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
		s.route.CountUnfit(b.unfit, "an MQTT packet carries less than 256 MiB")
	}
	return b.out, b.flow
}

// take adds a message to the batch, and reports whether all of it went in.
func (s *session) take(b *batch, d *route.Delivery) bool {
	switch b.taken++; {
	case len(b.out) >= stream.BatchSize, b.taken > stream.BatchMessages:
		b.flow = stream.More
		return false
	case d.QoS > 0 && !s.window.hasRoom(d.Serial):
		b.flow = stream.Waiting
		return false
	case d.QoS == 0 && d.Again: // at most once [MQTT section 4.3.1]
	case d.Received: // never the PUBLISH again [MQTT-4.3.3-1]
		b.out = mqttpacket.AppendAck(b.out, mqttpacket.Pubrel, packetID(d.Serial))
		s.window.flights.Push(flight{d.Serial, mqttpacket.Pubcomp})
	case mqttpacket.PublishLength(d.QoS, len(d.Topic.Name), len(d.Payload)) > mqttpacket.MaxLength:
		b.unfit++
	default:
		// DUP marks a second attempt [MQTT-3.3.1-1]; RETAIN only what a new
		// subscription brought [MQTT-3.3.1-8, MQTT-3.3.1-9].
		marks := mqttpacket.Marks{ID: packetID(d.Serial), QoS: d.QoS, Retain: d.Retained, Dup: d.Again}
		b.out = mqttpacket.AppendPublishHead(b.out, marks, d.Topic.Name, len(d.Payload))
		return s.copyPayload(b, d)
	}
	s.window.taken = d.Serial
	return true
}

// copyPayload copies no more than a batch, so that a long message costs each
// subscriber one small buffer.
func (s *session) copyPayload(b *batch, d *route.Delivery) (finished bool) {
	rest, room := d.Payload[s.copied:], max(stream.BatchSize-len(b.out), 0)
	if len(rest) > room {
		b.out, b.flow = append(b.out, rest[:room]...), stream.Within
		s.copying, s.copied = d.Serial, s.copied+room
		return false
	}
	b.out = append(b.out, rest...)
	s.copying, s.copied, s.window.taken = 0, 0, d.Serial
	switch d.QoS {
	case 1:
		s.window.flights.Push(flight{d.Serial, mqttpacket.Puback})
	case 2:
		s.window.flights.Push(flight{d.Serial, mqttpacket.Pubrec})
	}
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
		h, err := mqttpacket.ParseHeader(rest)
		if err != nil || !whole(h, rest) || h.Type != mqttpacket.Puback && h.Type != mqttpacket.Pubrec && h.Type != mqttpacket.Pubcomp {
			return used, err
		}
		id, err := mqttpacket.ParseAck(h, h.Body(rest))
		if err == nil {
			err = s.step(h.Type, id)
		}
		if err != nil {
			return used, err
		}
		used += h.Size
	}
}

// step moves a message on by one acknowledgement.
func (s *session) step(t mqttpacket.Type, id uint16) error {
	switch f := s.window.find(id); {
	case f == nil:
		// A client that has reconnected may answer what an earlier connection sent.
	case t == mqttpacket.Pubrec && f.awaits != mqttpacket.Puback:
		f.awaits = mqttpacket.Pubcomp
		s.route.MarkReceived(f.serial)
		return s.confirm(mqttpacket.Pubrel, id) // [MQTT-4.3.3-1]
	case t != f.awaits:
		return mqttpacket.Violation("4.3", "packet %d got a %v in place of a %v", id, t, f.awaits)
	default:
		s.window.finish(f)
	}
	return nil
}

// report tells the router what the client is known to have.
func (s *session) report(now time.Time) {
	if done := s.window.done(); done > s.window.acked {
		s.window.acked = done
		s.route.Ack(now, done)
	}
}
