package link

import (
	"errors"
	"fmt"
	"math"

	"github.com/pipit-iot/pipit/internal/bufpool"
	"github.com/pipit-iot/pipit/wire"
)

// The spare bodies may take this share of what the packet buffers may.
const spareBodiesDivisor = 4

// ErrTooLarge is wrapped by the error for a message over the limit.
var ErrTooLarge = errors.New("over the limit")

// Assembly puts the fragments of one message together.
type Assembly struct {
	// Record is the message so far. Its sequence counts the fragments to come.
	wire.Record
	piece, limit int
	buffers      *Buffers
}

// NewAssembly begins a message with its first fragment, which shows whether it
// can be within limit bytes. The length of its properties does not count.
func (b *Buffers) NewAssembly(first wire.Record, limit int) (*Assembly, error) {
	piece := len(first.Body)
	if piece == 0 {
		return nil, errors.New("a first fragment is empty")
	}
	a := &Assembly{first, piece, limit, b}
	if first.Sequence > uint64((a.room()-1)/piece) {
		return nil, fmt.Errorf("a message with %d more fragments of %d bytes is %w of %d", first.Sequence, piece, ErrTooLarge, limit)
	}
	a.Body = append(b.bodies.Get(piece), first.Body...)
	return a, nil
}

func (a *Assembly) room() int {
	if a.Flags&wire.FlagProperties != 0 {
		return min(a.limit, math.MaxInt-propertiesLength) + propertiesLength
	}
	return a.limit
}

// MostBytes is the most memory that the whole message can take. Until then it takes
// about twice what has arrived.
func (a *Assembly) MostBytes() int {
	return bufpool.Capacity(min(len(a.Body)+int(a.Sequence)*a.piece, a.room()))
}

// Release gives Body back for reuse.
func (a *Assembly) Release() {
	a.buffers.bodies.Put(a.Body, a.buffers.limit*wire.MaxPacket/spareBodiesDivisor)
	a.Body = nil
}

// Add appends the next fragment. The message is whole when its sequence is 0.
func (a *Assembly) Add(next wire.Record) error {
	switch size := len(a.Body) + len(next.Body); {
	case next.Topic != a.Topic || next.Sequence != a.Sequence-1:
		return fmt.Errorf("expected fragment %d of topic %d, got fragment %d of topic %d", a.Sequence-1, a.Topic, next.Sequence, next.Topic)
	case len(next.Body) > a.piece:
		return errors.New("a fragment is longer than the first one")
	case size > a.room():
		return fmt.Errorf("a message of %d bytes is %w of %d", size, ErrTooLarge, a.limit)
	case size > cap(a.Body):
		body := append(a.buffers.bodies.Get(min(2*size, a.MostBytes())), a.Body...)
		a.Release()
		a.Body = body
	}
	a.Body, a.Sequence = append(a.Body, next.Body...), next.Sequence
	return nil
}
