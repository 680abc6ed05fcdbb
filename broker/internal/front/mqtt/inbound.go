package mqtt

import (
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

// runLength is how many messages share one turn of the router's lock.
const runLength = 128

// run is a series of PUBLISH packets that arrived together.
type run struct {
	count    int
	messages [runLength]route.Publication
	ids      [runLength]uint16
	ends     [runLength]int
	acks     [runLength * ackSize]byte
}

var runs = sync.Pool{New: func() any { return new(run) }}

// publish handles the PUBLISH packets at the start of data. The router checks
// their topics [MQTT-3.3.2-1, MQTT-3.3.2-2]. A refusal ends the connection, since
// the only other choice is to acknowledge what was not accepted [MQTT-3.3.5-2].
func (s *session) publish(now time.Time, data []byte) (used int, err error) {
	r := runs.Get().(*run)
	defer runs.Put(r)
	fault := r.collect(data)
	accepted, err := s.route.PublishAll(now, r.messages[:r.count])
	acks := r.acks[:0]
	for i := range accepted { // in the order they came [MQTT-4.6.0-2, MQTT-4.6.0-3]
		switch r.messages[i].QoS {
		case 1:
			acks = mqttpacket.AppendAck(acks, mqttpacket.Puback, r.ids[i])
		case 2:
			acks = mqttpacket.AppendAck(acks, mqttpacket.Pubrec, r.ids[i])
		}
		used = r.ends[i]
	}
	if len(acks) > 0 {
		s.conn.Reply(acks)
	}
	clear(r.messages[:r.count])
	if err == nil {
		err = fault
	}
	return used, err
}

// collect stops at any other packet, and returns the fault of a bad PUBLISH.
func (r *run) collect(data []byte) error {
	end := 0
	for r.count = 0; r.count < runLength; r.count++ {
		rest := data[end:]
		h, err := mqttpacket.ParseHeader(rest)
		if err != nil || h.Type != mqttpacket.Publish || !whole(h, rest) {
			return err
		}
		marks, topic, payload, err := mqttpacket.ParsePublish(h, h.Body(rest))
		if err != nil {
			return err
		}
		m := &r.messages[r.count]
		m.Topic, m.Payload, m.QoS, m.Retain = topic, payload, marks.QoS, marks.Retain
		if marks.QoS == 2 {
			m.Once = marks.ID // a repeat is answered and not passed on [MQTT-4.3.3-2]
		}
		end += h.Size
		r.ids[r.count], r.ends[r.count] = marks.ID, end
	}
	return nil
}

// release handles a PUBREL, after which its id stands for a new message [MQTT-4.3.3-2].
func (s *session) release(h mqttpacket.Header, body []byte) error {
	id, err := mqttpacket.ParseAck(h, body)
	if err != nil {
		return err
	}
	s.route.ReleaseOnce(id)
	return s.confirm(mqttpacket.Pubcomp, id)
}
