package link

import (
	"github.com/pipit-iot/pipit/internal/bufpool"
	"github.com/pipit-iot/pipit/wire"
)

// spareBuffers bounds those that are kept for reuse.
const spareBuffers = 8192

// Buffers lends packet buffers to the links of one owner. Past its limit, each
// link falls back to one packet each way, which always makes progress. It is not
// safe for concurrent use.
type Buffers struct {
	limit, lent int
	spare       [][]byte
	bodies      bufpool.Pool // for assemblies

	// Scratch space that would otherwise escape to the heap, or weigh on each link.
	packer Packer
	held   [MaxAutoWindow / 8]byte
}

// NewBuffers returns a lender of up to limit buffers.
func NewBuffers(limit int) *Buffers { return &Buffers{limit: limit} }

// LargestAutoWindow leaves most of the buffers to the other links.
func (b *Buffers) LargestAutoWindow() int { return max(min(b.limit/4, MaxAutoWindow), 1) }

func (b *Buffers) exhausted() bool { return b.lent >= b.limit }

func (b *Buffers) get() []byte {
	b.lent++
	last := len(b.spare) - 1
	if last < 0 {
		return make([]byte, 0, wire.MaxPacket)
	}
	buffer := b.spare[last]
	b.spare = b.spare[:last]
	return buffer
}

func (b *Buffers) put(buffer []byte) {
	if buffer == nil {
		return
	}
	if b.lent--; len(b.spare) < spareBuffers {
		b.spare = append(b.spare, buffer[:0])
	}
}
