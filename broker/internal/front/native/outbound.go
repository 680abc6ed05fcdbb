package native

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/ring"
	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/wire"
)

const (
	// A client is told to forget its topic names before it has to hold more than
	// wire.MaxKnownTopics, or more than a few when the front as a whole has many.
	fewAnnounced = 64
	allAnnounced = 4 << 20
	// maxSkipped bounds the handled messages that one Drain passes over.
	maxSkipped = 1024
)

// outbound is how far the messages for the client have come.
type outbound struct {
	replies         ring.Ring[reply]
	awaitsReplyRoom bool
	listing         bool

	announced     idSet // the topic ids whose names the client has
	lastAnnounced uint64

	sent        link.Mark // the last serial, and the lost messages that the client was told of
	acked       link.Mark
	next        uint64 // the serial that the client expects
	offset      int    // into the message that is going out in fragments
	ackedOffset int    // the same at the last ACK
	handled     uint64
	serialFlags wire.Flags // of the last SERIAL
}

// Fill packs what waits for the client: answers first, then messages.
func (s *session) Fill(now time.Time, p *link.Packer) link.Mark {
	if s.conn.Closed() != nil || !s.fillReplies(p) {
		s.timer.Step(true)
		return s.sent
	}
	if untold := s.conn.Lost() - (s.sent.Other - s.acked.Other); untold > 0 && s.conn.Closed() == nil && p.AddNumber(wire.RecordLost, untold) {
		s.sent.Other += untold
	}
	if p.RepliesOnly {
		return s.sent
	}
	var more, withdrawn bool
	skipped := 0
	s.conn.Drain(now, func(d *route.Delivery) bool {
		switch withdrawn = s.offset > 0 && d.Serial != s.next; {
		case withdrawn, skipped == maxSkipped:
			more = true
		case d.Received: // an MQTT client left it, and there is no release to send
			d.Skip = true
		case d.Serial > s.handled:
			more = !s.pack(p, d)
		default:
			// One that was begun before the client said so must still be finished.
			if more = s.offset > 0 && !s.pack(p, d); !more {
				skipped++
			}
		}
		if more {
			d.Begun = s.offset > 0 && !withdrawn
		}
		return !more
	})
	if s.timer.Step(more); skipped > 0 {
		s.conn.Ack(now, s.handled)
	}
	if skipped == maxSkipped {
		s.front.queue.Defer(&s.timer)
	}
	if withdrawn {
		s.conn.Close(now, route.Refuse(route.Denied, "the permission to read a message ended while it was being sent"))
	}
	return s.sent
}

func (s *session) pack(p *link.Packer, d *route.Delivery) bool {
	if d.Topic.ID != s.lastAnnounced && !s.announce(p, d.Topic) {
		return false
	}
	var flags wire.Flags
	if d.Retain && !d.Retained && s.features.Has(wire.FeatureRetainAsPublished) {
		flags = wire.FlagPublishedRetained
	}
	if s.persistent && d.Serial != s.next || flags != s.serialFlags {
		serial := wire.NumberRecord(wire.RecordSerial, d.Serial)
		if serial.Flags = flags; !p.Add(serial) {
			return false
		}
		s.serialFlags = flags
	}
	s.next = d.Serial
	plain := d.ExpiresIn == 0 && len(d.Properties) == 0
	if (s.offset > 0 || !plain || !p.AddEncoded(d.Encoded, d.Age)) && !s.encode(p, d) {
		return false
	}
	s.sent.Serial, s.next = d.Serial, d.Serial+1
	return true
}

// encode leaves out what the client was not granted.
func (s *session) encode(p *link.Packer, d *route.Delivery) bool {
	m := link.Message{Topic: d.Topic.ID, Payload: d.Payload, Retain: d.Retained, Age: d.Age}
	if s.features.Has(wire.FeatureProperties) {
		m.Properties = d.Properties
	}
	if s.features.Has(wire.FeatureExpiry) {
		m.ExpiresIn = d.ExpiresIn
	}
	return p.AddMessage(&m, &s.offset)
}

// announce sees that the client knows the name behind t's id, if there is room.
func (s *session) announce(p *link.Packer, t *route.Topic) bool {
	if !s.announced.has(t.ID) {
		if n := s.announced.size; n >= wire.MaxKnownTopics || n >= fewAnnounced && s.front.announced >= allAnnounced {
			if !p.Add(wire.Record{Type: wire.RecordForget}) {
				return false
			}
			s.forgetAnnounced()
		}
		if !p.Add(wire.Record{Type: wire.RecordTopic, Topic: t.ID, Body: []byte(t.Name)}) {
			return false
		}
		s.announced.add(t.ID)
		s.front.announced++
	}
	s.lastAnnounced = t.ID
	return true
}

func (s *session) forgetAnnounced() {
	s.front.announced -= s.announced.size
	s.announced, s.lastAnnounced = idSet{}, 0
}

// noteAcked tells the router what the client has. A persistent session's
// messages stay queued until the client says that it has handled them.
func (s *session) noteAcked() {
	acked := s.link.Acked()
	if acked.Serial != s.acked.Serial && !s.persistent {
		s.conn.Ack(s.front.now, acked.Serial)
	} else if s.offset != s.ackedOffset {
		s.conn.Progress(s.front.now)
	}
	if acked.Other != s.acked.Other {
		s.conn.Told(acked.Other - s.acked.Other)
	}
	s.acked, s.ackedOffset = acked, s.offset
}
