package link

import (
	"time"

	"github.com/pipit-iot/pipit/wire"
)

// fragmentHeader is the most that a fragment's record header takes.
const fragmentHeader = 1 + 10 + 4 + 2

// Packer fills the body of one DATA packet.
type Packer struct {
	// RepliesOnly says that the peer has no room for messages. Everything else
	// still goes, or a handler that publishes could wait for itself.
	RepliesOnly bool

	body    []byte
	size    int
	expires bool // it holds an EXPIRY record
}

// Add adds a record, if it fits.
func (p *Packer) Add(r wire.Record) bool {
	if len(p.body)+r.Size() > p.size {
		return false
	}
	p.body = r.Append(p.body)
	return true
}

// AddNumber adds a record whose body is a number, if it fits.
func (p *Packer) AddNumber(kind wire.RecordType, n uint64) bool {
	return p.Add(wire.NumberRecord(kind, n))
}

// AddEncoded adds a message that is already a record, if it fits and needs no age.
func (p *Packer) AddEncoded(record []byte, age time.Duration) bool {
	if len(record) == 0 || age >= noticeableAge || len(p.body)+len(record) > p.size {
		return false
	}
	p.body = append(p.body, record...)
	return true
}

// AddMessage adds m, or as much of it as fits if it is too long for any packet.
// offset is how much of its body has gone before: it is moved on, and is 0 again
// once the message is done.
func (p *Packer) AddMessage(m *Message, offset *int) (done bool) {
	before, first := len(p.body), *offset == 0
	var r wire.Record
	r.Type, r.Flags, r.Topic = wire.RecordPublish, m.flags(), m.Topic
	plain := m.Age < noticeableAge && m.ExpiresIn == 0 && len(m.Properties) == 0
	if first && plain && before+fragmentHeader+ageRoom+len(m.Payload) <= p.size {
		r.Body = m.Payload
		p.body = r.Append(p.body) // plainly fits, as most do
		return true
	}
	room, size := p.size-ageRoom, m.Size()-*offset
	if m.ExpiresIn > 0 {
		room -= ageRoom
	}
	if !first || r.Size()+1+size > room { // its length takes a second byte
		piece := room - fragmentHeader
		r.Sequence, size = uint64((size-1)/piece), min(piece, size)
	}
	if first && !p.addTimes(m) || !p.addPiece(r, m, *offset, size) {
		p.body = p.body[:before]
		return false
	}
	p.expires = p.expires || first && m.ExpiresIn > 0
	if r.Sequence > 0 {
		*offset += size
		return false
	}
	*offset = 0
	return true
}

func (p *Packer) addTimes(m *Message) bool {
	return (m.Age < noticeableAge || p.AddNumber(wire.RecordAge, uint64(min(m.Age.Milliseconds(), oldestAge)))) &&
		(m.ExpiresIn == 0 || p.Add(wire.ExpiryRecord(m.ExpiresIn)))
}

// addPiece adds r with size bytes of m's body, from offset on.
func (p *Packer) addPiece(r wire.Record, m *Message, offset, size int) bool {
	if start := offset - (m.Size() - len(m.Payload)); start >= 0 {
		r.Body = m.Payload[start : start+size]
		return p.Add(r)
	}
	var length [propertiesLength]byte
	piece := make([]byte, 0, wire.MaxPacket)
	for _, part := range [...][]byte{wire.AppendPropertiesLength(length[:0], m.Properties), m.Properties, m.Payload} {
		skipped := min(offset, len(part))
		part, offset = part[skipped:], offset-skipped
		piece = append(piece, part[:min(len(part), size-len(piece))]...)
	}
	r.Body = piece
	return p.Add(r)
}
