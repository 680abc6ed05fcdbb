// Package bufpool keeps the buffers of large messages for reuse. Left to the garbage
// collector, they cost more than all else that is done with such a message.
package bufpool

import "math/bits"

// Pool holds spare buffers. Unlike a sync.Pool it has a bound, and it is not safe for
// concurrent use. The zero value is empty.
type Pool struct {
	spare map[int][][]byte // by capacity
	bytes int
}

// Capacity is that of a buffer for size bytes: at most an eighth more.
func Capacity(size int) int {
	step := 1 << max(bits.Len(uint(size))-4, 0)
	return max((size+step-1)&^(step-1), size) // which does not overflow
}

// Get returns an empty buffer for size bytes.
func (p *Pool) Get(size int) []byte {
	size = Capacity(size)
	spare := p.spare[size]
	last := len(spare) - 1
	if last < 0 {
		return make([]byte, 0, size)
	}
	buffer := spare[last]
	spare[last], p.spare[size] = nil, spare[:last]
	p.bytes -= size
	return buffer
}

// Put takes back what Get returned. At limit bytes the pool starts afresh, so that sizes
// which are no longer used make way.
func (p *Pool) Put(buffer []byte, limit int) {
	size := cap(buffer)
	if size > limit {
		return
	}
	if p.spare == nil || p.bytes+size > limit {
		*p = Pool{spare: map[int][][]byte{}}
	}
	p.spare[size] = append(p.spare[size], buffer[:0])
	p.bytes += size
}

// Bytes is the capacity of all spare buffers.
func (p *Pool) Bytes() int { return p.bytes }
