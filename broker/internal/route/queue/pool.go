package queue

import (
	"encoding/binary"

	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/internal/bufpool"
	"github.com/pipit-iot/pipit/internal/ring"
)

const (
	// Messages up to pooledSize are reused, so a steady flow allocates nothing. Of larger
	// ones, the data is.
	pooledSize  = 1280
	poolStep    = 64
	pooledBytes = 32 << 20
)

// Pool hands messages out in the order in which they came back. A queue so lies in
// memory in its own order, where the processor can read ahead.
type Pool struct {
	// Bytes counts the messages in use, each once, and their places in queues.
	Bytes int64

	free      [pooledSize/poolStep + 1]ring.Ring[*Message] // by capacity
	freeBytes int
	large     bufpool.Pool
}

// New returns a copy of data, whose payload follows a header of the given length.
// The caller holds it.
func (p *Pool) New(t *match.Topic, data []byte, header int, qos uint8, made Instant) *Message {
	return p.NewWith(t, data, header, qos, made, Extras{})
}

// NewWith is New for a message that may have extras, with properties of less than 64 KiB.
func (p *Pool) NewWith(t *match.Topic, data []byte, header int, qos uint8, made Instant, x Extras) *Message {
	size, extended := len(data), len(x.Properties) > 0 || x.Expires != 0
	if extended {
		size += len(x.Properties) + trailerSize
	}
	m := p.get(size)
	m.Topic, m.data, m.header, m.QoS, m.Made, m.holders = t, append(m.data, data...), uint8(header), qos, made, 1
	if m.extended = extended; extended {
		m.data = binary.LittleEndian.AppendUint64(append(m.data, x.Properties...), uint64(x.Expires))
		m.data = binary.LittleEndian.AppendUint16(m.data, uint16(len(x.Properties)))
	}
	p.Bytes += m.footprint()
	return m
}

// Copy returns a message like m with no position. The caller holds it.
func (p *Pool) Copy(m *Message) *Message {
	return p.NewWith(m.Topic, m.Payload(), 0, m.QoS, m.Made, m.Extras())
}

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
	if p.freeBytes+p.large.Bytes() > pooledBytes/32 {
		*p = Pool{Bytes: p.Bytes}
	}
}

func (p *Pool) get(size int) *Message {
	if size > pooledSize {
		return &Message{data: p.large.Get(size)}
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
	switch {
	case m.retained:
	case cap(m.data) > pooledSize:
		p.large.Put(m.data, pooledBytes-p.freeBytes)
		m.data = nil
	case p.freeBytes+p.large.Bytes() < pooledBytes:
		m.Topic, m.Position, m.data = nil, Position{}, m.data[:0]
		*p.free[cap(m.data)/poolStep].Add() = m
		p.freeBytes += cap(m.data) + messageOverhead
	}
}
