package mqtt

import (
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	// runLength is how many messages share one turn of the router's lock.
	runLength = 128
	// receiveMaximum is how many messages an MQTT 5 client may have in flight. It is
	// enforced for QoS 2, whose ids the session must remember.
	receiveMaximum = 1024
)

// run is a series of PUBLISH packets that arrived together.
type run struct {
	count    int
	messages [runLength]route.Publication
	marks    [runLength]mqttpacket.Marks
	ends     [runLength]int
	acks     [runLength * ackSize]byte
}

var runs = sync.Pool{New: func() any { return new(run) }}

// publish handles the PUBLISH packets at the start of data, up to the first that is
// refused. The router checks their topics [MQTT-3.3.2-1, MQTT-3.3.2-2].
func (s *session) publish(now time.Time, data []byte) (used int, err error) {
	if !s.published {
		// Scripts subscribe on one connection and publish on another without waiting for the
		// SUBACK. If both have arrived, Go wakes the later reader first; this lets the other pass.
		s.published = true
		runtime.Gosched()
	}
	r := runs.Get().(*run)
	defer runs.Put(r)
	fault := s.collect(r, data)
	accepted, err := s.route.PublishAll(now, r.messages[:r.count])
	acks := r.acks[:0]
	for i, marks := range r.marks[:accepted] { // in the order they came [MQTT-4.6.0-2, MQTT-4.6.0-3]
		acks, used = s.appendAck(acks, marks), r.ends[i]
	}
	if err == nil {
		err = fault
	} else if why, ok := errors.AsType[*route.Refusal](err); ok && s.route.Closed() == nil {
		acks, err = s.refuse(acks, r.marks[accepted], string(r.messages[accepted].Topic), why)
		used = r.ends[accepted]
	}
	if len(acks) > 0 {
		s.conn.Reply(acks)
	}
	clear(r.messages[:r.count])
	return used, err
}

// collect stops at any other packet, and returns the fault of a bad PUBLISH.
func (s *session) collect(r *run, data []byte) error {
	var m mqttpacket.Message
	end, unreleased := 0, s.unreleased
	for r.count = 0; r.count < runLength; r.count++ {
		rest := data[end:]
		h, err := s.peer.Version.ParseHeader(rest)
		if err != nil || h.Type != mqttpacket.Publish || !whole(h, rest) || h.Size > s.maxPublish {
			return err
		}
		if err := m.Parse(h, h.Body(rest)); err != nil {
			return err
		}
		if s.v5() {
			if joins, err := s.admit(&m, r.count == 0, unreleased); !joins {
				return err
			}
		}
		p := &r.messages[r.count]
		p.Topic, p.Payload, p.QoS, p.Retain = m.Topic, m.Payload, m.QoS, m.Retain
		p.Properties, p.Expiry = m.Forwarded, m.Expiry
		if m.QoS == 2 {
			p.Once = m.ID // a repeat is answered and not passed on [MQTT-4.3.3-2]
		}
		if s.awaitsRelease(m.Marks) {
			unreleased++
		}
		end += h.Size
		r.marks[r.count], r.ends[r.count] = m.Marks, end
	}
	return nil
}

// admit makes the checks of MQTT 5, and reports whether the message joins its run.
// Only the first may define an alias: if the router is busy, those before it would be
// read again, with the new meaning.
func (s *session) admit(m *mqttpacket.Message, first bool, unreleased uint16) (joins bool, err error) {
	if m.QoS > 0 && unreleased >= receiveMaximum && !m.Dup {
		return false, s.peer.Version.Violation(mqttpacket.ReceiveMaximumExceeded, "MQTT5-3.3.4-7", "the client has more than %d messages in flight", receiveMaximum)
	}
	if len(m.Topic) == 0 && m.Alias == 0 {
		return false, s.peer.Version.Violation(mqttpacket.ProtocolError, "MQTT5 section 3.3.2.1", "a PUBLISH has neither a topic nor a topic alias")
	}
	if err := checkProperties(m.Forwarded); err != nil || m.Alias == 0 {
		return err == nil, err
	}
	defines, err := s.resolveAlias(m)
	if defines && first {
		err = s.defineAlias(m)
	}
	return err == nil && (first || !defines), err
}

func checkProperties(forwarded []byte) error {
	if len(forwarded) > route.MaxProperties {
		return route.Refuse(route.TooLarge, "a message's properties take %d bytes, over the limit of %d", len(forwarded), route.MaxProperties)
	}
	return nil
}

// awaitsRelease leaves out repeats, so that the count errs on the client's side.
func (s *session) awaitsRelease(marks mqttpacket.Marks) bool {
	return marks.QoS == 2 && !marks.Dup && s.v5()
}

// ackType returns the packet that first answers a PUBLISH, or 0 if none does.
func ackType(qos uint8) mqttpacket.Type {
	return [...]mqttpacket.Type{0, mqttpacket.Puback, mqttpacket.Pubrec}[qos]
}

func (s *session) appendAck(acks []byte, marks mqttpacket.Marks) []byte {
	if marks.QoS == 0 {
		return acks
	}
	if s.awaitsRelease(marks) {
		s.unreleased++
	}
	return mqttpacket.AppendAck(acks, ackType(marks.QoS), marks.ID)
}

// refuse answers a message that the router has refused, logged and counted, or returns
// the error that ends the connection. Where no reason code can say it, the only other
// choice is to acknowledge what was not accepted [MQTT-3.3.5-2].
func (s *session) refuse(acks []byte, marks mqttpacket.Marks, name string, why *route.Refusal) ([]byte, error) {
	switch {
	case topic.CheckName(name) != nil: // a violation [MQTT5-3.3.2-1, MQTT5-3.3.2-2]
	case why.Reason == route.Unavailable: // the client may send it again to another broker
	case s.v5() && marks.QoS > 0:
		return s.peer.AppendRefusal(acks, ackType(marks.QoS), marks.ID, ackCode(why.Reason, mqttpacket.TopicNameInvalid), why.Detail), nil
	case why.Reason == route.Denied && (s.options.DropDenied || isBridgeState(name)):
		return s.appendAck(acks, marks), nil
	}
	return acks, why
}

// release handles a PUBREL, after which its id stands for a new message [MQTT-4.3.3-2].
func (s *session) release(h mqttpacket.Header, body []byte) error {
	id, _, err := mqttpacket.ParseAck(h, body)
	if err != nil {
		return err
	}
	s.unreleased = max(s.unreleased, 1) - 1
	s.route.ReleaseOnce(id)
	return s.confirm(mqttpacket.Pubcomp, id)
}
