package endpoint

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/ring"
	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/wire"
)

// overrunBytes is for a broker that ignores credit: beyond it, nothing is read.
const overrunBytes = 32 << 20

// Incoming is a message that was received. Its payload may be kept.
type Incoming struct {
	Topic    string
	Payload  []byte
	Made     time.Duration // since the endpoint's epoch
	Retained bool
	// PublishedRetained is known only under wire.FlagRetainAsPublished.
	PublishedRetained bool
	Extra             *Extra // nil if it has neither properties nor an expiry
	serial            uint64 // 0 unless it is from the present persistent session
}

// Extra is what few messages have, and the others need not pay for.
type Extra struct {
	Properties []byte        // valid, or nil
	Expiry     time.Duration // counts from Made; 0 is never
}

// extraOverhead is about what an Extra takes.
const extraOverhead = 32

// Expires reports that the message has an expiry.
func (m *Incoming) Expires() bool { return m.Extra != nil && m.Extra.Expiry > 0 }

// Left is how long a message that Expires still has, now after the epoch. With
// none left it must not reach the application.
func (m *Incoming) Left(now time.Duration) time.Duration { return m.Made + m.Extra.Expiry - now }

func (m *Incoming) size() int {
	if m.Extra != nil {
		return len(m.Payload) + messageOverhead + len(m.Extra.Properties) + extraOverhead
	}
	return len(m.Payload) + messageOverhead
}

// inbox holds messages until the application has handled them.
type inbox struct {
	messages ring.Ring[Incoming]
	bytes    int
	// lastPacket is what the latest packet took. One of tiny messages takes several
	// times packetBytes, and an inbox that is overfilled shows no progress for long.
	lastPacket int

	extra      int       // bytes of room that were added to break a deadlock
	grown      bool      // since it was last empty
	stuckSince time.Time // held back with no room, and nothing handled
	deadlocked bool

	backlog           uint64 // the persistent session that the serials count in
	received, handled uint64

	taken             int      // the first messages, which the application has and will report as handled
	publishedRetained *session // the one whose last SERIAL had that flag
}

// dropsHere reports a lossy client whose broker would hold publishers back for it.
// It takes all that comes, and itself drops what finds the inbox full.
func (e *Endpoint) dropsHere() bool { return e.config.Hello.Lossy && !e.session.lossy }

func (e *Endpoint) credit() int {
	if e.dropsHere() {
		return link.MaxAutoWindow
	}
	packet := max(e.inbox.lastPacket, packetBytes)
	return (e.queueBytes + e.inbox.extra - e.inbox.bytes + packet - 1) / packet
}

func (in *inbox) restart(backlog uint64) {
	if backlog != in.backlog {
		in.backlog, in.received, in.handled = backlog, 0, 0
		for i := range in.messages.Len() {
			in.messages.At(i).serial = 0
		}
	}
}

// Waiting is the number of messages to handle.
func (e *Endpoint) Waiting() int { return e.inbox.messages.Len() }

// Peek copies the first waiting messages into batch, and returns how many.
func (e *Endpoint) Peek(batch []Incoming) int { return e.inbox.messages.Copy(batch) }

// Take returns the first message that it has not returned before, or nil. The
// message waits until it is Handled, and the pointer is valid until the next call.
func (e *Endpoint) Take() *Incoming {
	in := &e.inbox
	if in.taken == in.messages.Len() {
		return nil
	}
	in.taken++
	return in.messages.At(in.taken - 1)
}

// Taken is how many of the waiting messages Take has returned.
func (e *Endpoint) Taken() int { return e.inbox.taken }

// Lasts reports that a message waits at place i, and cannot expire.
func (e *Endpoint) Lasts(i int) bool { return i < e.Waiting() && !e.inbox.messages.At(i).Expires() }

// Handled removes the first count messages, and reports whether the broker needs
// to hear of it.
func (e *Endpoint) Handled(count int) (news bool) {
	in := &e.inbox
	if count == 0 {
		return false
	}
	before := in.bytes
	for i := range count {
		m := in.messages.At(i)
		in.bytes -= m.size()
		in.handled = max(in.handled, m.serial)
	}
	in.messages.Drop(count)
	in.taken = max(in.taken-count, 0)
	in.extra, in.stuckSince = max(in.extra-(before-in.bytes), 0), time.Time{}
	if in.grown && in.bytes == 0 {
		in.extra, in.grown = 0, false
		in.messages.Shrink()
	}
	s := e.session
	return e.Established() &&
		(s.toldHandled != in.handled && s.link.Open() || s.link.CreditIsNews(e.credit()))
}

// Consume takes the broker's records.
func (e *Endpoint) Consume(_, sent time.Time, records []byte) []byte {
	s := e.session
	if e.inbox.bytes >= e.inbox.extra+overrunBytes+e.stats.MaxMessage {
		return records
	}
	sentAt, copied, size, before := sent.Sub(e.epoch), false, len(records), e.Waiting()
	for len(records) > 0 && s.violation == nil && e.err == nil {
		if !copied && s.assembly == nil { // one copy serves all the whole payloads of a packet
			records, copied = bytes.Clone(records), true
		}
		var r wire.Record
		if records, _ = r.Parse(records); r.Type == wire.RecordPublish {
			s.violation = e.consumeMessage(sentAt, &r)
		} else {
			s.violation = e.consumeControl(r)
		}
	}
	e.inbox.lastPacket = size + (e.Waiting()-before)*messageOverhead
	return nil
}

func (e *Endpoint) consumeMessage(sent time.Duration, r *wire.Record) (err error) {
	s, in := e.session, &e.inbox
	made, expiry := sent-s.age, s.expiresIn
	if expiry > 0 {
		expiry += s.age
	}
	if s.age, s.expiresIn = 0, 0; s.assembly != nil {
		if err := s.assembly.Add(*r); err != nil || s.assembly.Sequence > 0 {
			return err
		}
		*r, made, expiry = s.assembly.Record, s.assemblyMade, s.assemblyExpiry
		r.Body = bytes.Clone(r.Body)
		s.assembly.Release()
		s.assembly = nil
	} else if r.Sequence > 0 {
		s.assembly, err = e.buffers.NewAssembly(*r, e.stats.MaxMessage)
		s.assemblyMade, s.assemblyExpiry = made, expiry
		return err
	}
	if r.Topic != s.lastID || s.lastName == "" {
		if s.lastID, s.lastName = r.Topic, s.names[r.Topic]; s.lastName == "" {
			return fmt.Errorf("topic id %d was never named", r.Topic)
		}
	}
	if in.bytes >= e.queueBytes && e.dropsHere() {
		e.reportLost(1)
		return nil
	}
	var extra *Extra
	if expiry > 0 || r.Flags&wire.FlagProperties != 0 {
		if extra, err = cutExtra(r, expiry); err != nil {
			return err
		}
	}
	var serial uint64
	if in.backlog != 0 {
		serial = s.nextIn
		if s.nextIn++; serial <= in.received {
			return nil // an earlier session brought it
		}
		in.received = serial
	}
	m := in.messages.Add()
	m.Topic, m.Payload, m.Made, m.Retained, m.serial = s.lastName, r.Body, made, r.Flags&wire.FlagRetain != 0, serial
	m.Extra, m.PublishedRetained = extra, in.publishedRetained == s
	in.bytes += m.size()
	return nil
}

// cutExtra leaves only the payload in r.
func cutExtra(r *wire.Record, expiry time.Duration) (extra *Extra, err error) {
	if extra = (&Extra{Expiry: expiry}); r.Flags&wire.FlagProperties == 0 {
		return extra, nil
	}
	if extra.Properties, r.Body, err = wire.CutProperties(r.Body); err != nil {
		return nil, err
	}
	return extra, mqttpacket.CheckMessageProperties(extra.Properties)
}

func (e *Endpoint) consumeControl(r wire.Record) (err error) {
	s := e.session
	switch r.Type {
	case wire.RecordReply:
		return e.noteReply(r)
	case wire.RecordTopic:
		if r.Flags&wire.FlagListed != 0 {
			return e.noteListed(r)
		}
		if s.names[r.Topic] = string(r.Body); len(s.names) > wire.MaxKnownTopics {
			return errors.New("too many topics were named")
		}
	case wire.RecordForget:
		if delete(s.names, r.Topic); r.Topic == 0 {
			clear(s.names)
		}
		s.lastName = ""
	case wire.RecordLost:
		var count uint64
		count, err = r.Number()
		e.reportLost(count)
	case wire.RecordSerial:
		s.nextIn, err = r.Number()
		if e.inbox.publishedRetained = nil; r.Flags&wire.FlagPublishedRetained != 0 {
			e.inbox.publishedRetained = s
		}
	case wire.RecordAge:
		s.age = link.AgeOf(r)
	case wire.RecordExpiry:
		s.expiresIn, err = r.Expiry()
	}
	return err
}
