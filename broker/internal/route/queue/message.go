// Package queue holds messages in memory. It owns their sharing and reuse, each
// session's queue with its serials, and the count of the bytes that they take. It
// must not know the limits or where a message goes, and takes no lock.
package queue

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/match"
)

// messageOverhead is about what a message costs beside its payload.
const messageOverhead = 96

// Instant is a time in milliseconds. It is small enough to keep in every message,
// and means the same after a restart.
type Instant int64

// Since returns how much later t is.
func (t Instant) Since(earlier Instant) time.Duration {
	return time.Duration(t-earlier) * time.Millisecond
}

// Add returns the instant d after t.
func (t Instant) Add(d time.Duration) Instant { return t + Instant(d.Milliseconds()) }

// Position orders stored messages: by the entry of a log, and then those that were
// sent to one session directly while that entry was the last.
type Position struct{ Seq, Direct uint64 }

// Compare returns -1, 0 or 1.
func (p Position) Compare(q Position) int {
	return cmp.Or(cmp.Compare(p.Seq, q.Seq), cmp.Compare(p.Direct, q.Direct))
}

// Message is shared by all the queues that it is in.
type Message struct {
	Topic    *match.Topic
	Made     Instant
	Position // set by whoever stores it
	QoS      uint8

	header   uint8 // the length of the front's header
	retained bool  // counts against another limit, and is never reused
	extended bool
	holders  int32
	data     []byte // that header, the payload, and if it is extended, its Extras
}

// Extras is what most messages do not have, and so must not pay for.
type Extras struct {
	Properties []byte
	Expires    Instant // 0 for never
}

// trailerSize is what follows the properties: the expiry, and their length.
const trailerSize = 8 + 2

// Extras shares m's memory.
func (m *Message) Extras() Extras {
	if !m.extended {
		return Extras{}
	}
	end := len(m.data) - trailerSize
	return Extras{m.data[m.payloadEnd():end], Instant(binary.LittleEndian.Uint64(m.data[end:]))}
}

func (m *Message) payloadEnd() int {
	if !m.extended {
		return len(m.data)
	}
	return len(m.data) - trailerSize - int(binary.LittleEndian.Uint16(m.data[len(m.data)-2:]))
}

// Payload returns the bytes that were published.
func (m *Message) Payload() []byte { return m.data[m.header:m.payloadEnd()] }

// Size is that of the payload and the properties.
func (m *Message) Size() int {
	if m.extended {
		return len(m.data) - int(m.header) - trailerSize
	}
	return len(m.data) - int(m.header)
}

// Encoded returns the payload after the header that its front gave, or nil with none.
func (m *Message) Encoded() []byte {
	if m.header == 0 {
		return nil
	}
	return m.data[:m.payloadEnd()]
}

// Hold keeps m until one more Pool.Release.
func (m *Message) Hold() { m.holders++ }

// Cost is what m counts against a queue's or a backlog's limit.
func (m *Message) Cost() int { return Cost(m.Topic.Name, m.Size()) }

// Cost is Message.Cost for one that is not in memory.
func Cost(name string, size int) int { return len(name) + size + messageOverhead }

func (m *Message) footprint() int64 { return int64(len(m.Topic.Name) + cap(m.data) + messageOverhead) }

// Retain returns a copy of m that no pool counts until Pool.Unretain.
func (m *Message) Retain() *Message {
	return &Message{Topic: m.Topic, Made: m.Made, QoS: m.QoS, retained: true, extended: m.extended, holders: 1, data: slices.Clone(m.data[m.header:])}
}
