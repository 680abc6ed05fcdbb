package endpoint

import (
	"cmp"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/wire"
)

const (
	// lookahead is how many waiting messages have their topics asked for at once.
	lookahead = 256
	// heldBytes bounds the topics that the broker holds for this client.
	heldBytes     = 8 << 20
	topicOverhead = 192
)

func (e *Endpoint) checkSize(size int) error {
	if limit := e.stats.MaxMessage; limit > 0 && size > limit {
		return fmt.Errorf("%w: a message of %d bytes is over the broker's limit of %d", ErrTooLarge, size, limit)
	}
	return nil
}

// createAhead asks for the ids that the next messages need.
func (e *Endpoint) createAhead(p *link.Packer) {
	o, s := &e.outbox, e.session
	if s.createdBytes >= heldBytes {
		// Ids that are on their way would be forgotten too, so wait for them.
		if s.offset > 0 || e.requests.open() > 0 || !p.Add(wire.Record{Type: wire.RecordForget}) {
			return
		}
		s.createdBytes, o.scanned = 0, o.sent
		o.generation++
	}
	o.scanned = max(o.scanned, o.sent)
	for end := min(o.last(), o.sent+lookahead); o.scanned < end; o.scanned++ {
		if t := o.at(o.scanned + 1).topic; t != nil && t.err == nil && t.generation != o.generation {
			t.generation, t.id = o.generation, 0
			e.requests.add(request{kind: wire.RecordCreate, text: t.name, topic: t})
		}
	}
}

func (e *Endpoint) fillMessages(now time.Time, p *link.Packer) {
	o := &e.outbox
	elapsed, skipped := now.Sub(e.epoch), false
	for ; o.sent < o.last(); o.sent++ {
		serial := o.sent + 1
		m := o.at(serial)
		if m.topic != nil && (m.topic.err != nil || len(m.data) > e.stats.MaxMessage || m.properties > 0 || m.expiry != 0) {
			if err := e.checkQueued(m, elapsed-m.made); err != nil {
				o.refuse(serial, err)
			}
		}
		if m.topic == nil {
			skipped = true
			continue
		}
		if m.topic.generation != o.generation || m.topic.id == 0 || !e.pack(p, serial, m, elapsed-m.made) {
			break
		}
	}
	if skipped {
		o.acknowledge(0)
		e.createAhead(p)
		e.fillRequests(p)
	}
}

// checkQueued reports why m cannot go to the present broker, and counts it if it has expired.
func (e *Endpoint) checkQueued(m *queued, age time.Duration) error {
	err := cmp.Or(m.topic.err, e.checkSize(len(m.data)), e.require(messageNeeds(m.properties > 0, m.expiry != 0)))
	// One that is going out in fragments must be finished.
	if err == nil && m.expiry != 0 && age >= m.expiry && e.session.offset == 0 {
		e.stats.Expired++
		return ErrExpired
	}
	return err
}

func (e *Endpoint) pack(p *link.Packer, serial uint64, m *queued, age time.Duration) (done bool) {
	s := e.session
	if serial != s.nextOut && !p.AddNumber(wire.RecordSerial, serial) {
		return false
	}
	s.nextOut = serial
	var message link.Message // a literal would be built aside and copied, which is slow
	message.Topic, message.Retain, message.Age = m.topic.id, m.retain, age
	message.Properties, message.Payload = m.data[:m.properties], m.data[m.properties:]
	if m.expiry != 0 {
		message.ExpiresIn = max(m.expiry-age, 1)
	}
	before := s.offset
	if done = p.AddMessage(&message, &s.offset); done {
		s.sent.Other += uint64(message.Size() - before)
		s.sent.Serial, s.nextOut = serial, serial+1
	} else {
		s.sent.Other += uint64(s.offset - before)
	}
	if done || s.offset > 0 {
		e.outbox.everSent = max(e.outbox.everSent, serial)
	}
	return done
}
