// Package queue holds messages in memory. It owns their sharing and reuse, each
// session's queue with its serials, and the count of the bytes that they take. It
// must not know the limits or where a message goes, and takes no lock.
package queue

import (
	"cmp"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/internal/ring"
)

const (
	// messageOverhead is about what a message costs beside its payload.
	messageOverhead = 96
	// Messages up to pooledSize are reused, so a steady flow allocates nothing.
	pooledSize  = 1280
	poolStep    = 64
	pooledBytes = 32 << 20
)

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
	holders  int32
	data     []byte // that header, then the payload
}

// Payload returns the bytes that were published.
func (m *Message) Payload() []byte { return m.data[m.header:] }

// Encoded returns the payload after the header that its front gave, or nil with none.
func (m *Message) Encoded() []byte {
	if m.header == 0 {
		return nil
	}
	return m.data
}

// Hold keeps m until one more Pool.Release.
func (m *Message) Hold() { m.holders++ }

// Cost is what m counts against a queue's or a backlog's limit.
func (m *Message) Cost() int { return Cost(m.Topic.Name, m.Payload()) }

// Cost is Message.Cost for one that is not in memory.
func Cost(name string, payload []byte) int { return len(name) + len(payload) + messageOverhead }

func (m *Message) footprint() int64 { return int64(len(m.Topic.Name) + cap(m.data) + messageOverhead) }

// Retain returns a copy of m that no pool counts until Pool.Unretain.
func (m *Message) Retain() *Message {
	return &Message{Topic: m.Topic, Made: m.Made, QoS: m.QoS, retained: true, holders: 1, data: slices.Clone(m.Payload())}
}

// Pool hands messages out in the order in which they came back. A queue so lies in
// memory in its own order, where the processor can read ahead.
type Pool struct {
	// Bytes counts the messages in use, each once, and their places in queues.
	Bytes int64

	free      [pooledSize/poolStep + 1]ring.Ring[*Message] // by capacity
	freeBytes int
}

// New returns a copy of data, whose payload follows a header of the given length.
// The caller holds it.
func (p *Pool) New(t *match.Topic, data []byte, header int, qos uint8, made Instant) *Message {
	m := p.get(len(data))
	m.Topic, m.data, m.header, m.QoS, m.Made, m.holders = t, append(m.data, data...), uint8(header), qos, made, 1
	p.Bytes += m.footprint()
	return m
}

// Copy returns a message like m with no position. The caller holds it.
func (p *Pool) Copy(m *Message) *Message { return p.New(m.Topic, m.Payload(), 0, m.QoS, m.Made) }

// Release gives up one hold on m.
func (p *Pool) Release(m *Message) {
	if m.holders--; m.holders == 0 {
		p.put(m)
	}
}

// Unretain gives up the hold that Retain gave. Queues may still have m, so it counts here now.
func (p *Pool) Unretain(m *Message) {
	p.Bytes += m.footprint()
	p.Release(m)
}

// Shrink lets go of what a burst left behind. A steady flow soon has enough again.
func (p *Pool) Shrink() {
	if p.freeBytes > pooledBytes/32 {
		*p = Pool{Bytes: p.Bytes}
	}
}

func (p *Pool) get(size int) *Message {
	if size > pooledSize {
		return &Message{data: make([]byte, 0, size)}
	}
	class := (size + poolStep - 1) / poolStep
	free := &p.free[class]
	if free.Len() == 0 && class == 1 {
		// A reading lies beside its message, which saves a cache miss on every hop.
		both := new(struct {
			Message
			room [poolStep]byte
		})
		both.data = both.room[:0]
		return &both.Message
	} else if free.Len() == 0 {
		return &Message{data: make([]byte, 0, class*poolStep)}
	}
	m := free.Pop()
	p.freeBytes -= cap(m.data) + messageOverhead
	return m
}

func (p *Pool) put(m *Message) {
	p.Bytes -= m.footprint()
	if !m.retained && cap(m.data) <= pooledSize && p.freeBytes < pooledBytes {
		m.Topic, m.Position, m.data = nil, Position{}, m.data[:0]
		p.free[cap(m.data)/poolStep].Push(m)
		p.freeBytes += cap(m.data) + messageOverhead
	}
}
