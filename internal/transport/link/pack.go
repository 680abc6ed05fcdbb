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

	body []byte
	size int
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

// AddMessage adds the PUBLISH record r, or as much of it as fits if it is too
// long for any packet. offset is how much of its body has gone before: it is
// moved on, and is 0 again once the message is done.
func (p *Packer) AddMessage(r wire.Record, age time.Duration, offset *int) (done bool) {
	before, first := len(p.body), *offset == 0
	if first && age < noticeableAge && before+fragmentHeader+ageRoom+len(r.Body) <= p.size {
		p.body = r.Append(p.body) // plainly fits, as most do
		return true
	}
	if !first || r.Size()+ageRoom > p.size {
		piece := p.size - ageRoom - fragmentHeader
		rest := r.Body[*offset:]
		r.Sequence, r.Body = uint64((len(rest)-1)/piece), rest[:min(piece, len(rest))]
	}
	aged := first && age >= noticeableAge
	if aged && !p.AddNumber(wire.RecordAge, uint64(min(age.Milliseconds(), oldestAge))) || !p.Add(r) {
		p.body = p.body[:before]
		return false
	}
	if r.Sequence > 0 {
		*offset += len(r.Body)
		return false
	}
	*offset = 0
	return true
}
