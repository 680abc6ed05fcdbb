package stream

import (
	"math/bits"
	"slices"
	"sync"
)

// Buffers from 256 bytes to 512 KiB are shared between connections.
const smallestClass, largestClass = 8, 19

var pools [largestClass + 1]sync.Pool // of *[]byte, by the logarithm of their size

// buffer is a queue of bytes that holds memory only while it is not empty, and
// then in proportion to its length.
type buffer struct {
	data   []byte
	start  int
	pooled *[]byte
}

func (b *buffer) len() int      { return len(b.data) - b.start }
func (b *buffer) bytes() []byte { return b.data[b.start:] }

func (b *buffer) append(data []byte) {
	b.grow(len(data))
	b.data = append(b.data, data...)
}

func (b *buffer) Write(data []byte) (int, error) {
	b.append(data)
	return len(data), nil
}

func (b *buffer) truncate(length int) { b.data = b.data[:b.start+length] }

func (b *buffer) discard(n int) {
	b.start += n
	if b.len() == 0 {
		b.release()
	} else if n > 1<<largestClass {
		b.move(b.len()) // or what follows a long frame would keep all its memory
	}
}

// grow makes room for n more bytes.
func (b *buffer) grow(n int) {
	if len(b.data)+n > cap(b.data) {
		b.move(b.len() + n)
	}
}

func (b *buffer) move(capacity int) {
	var next buffer
	if class := max(bits.Len(uint(capacity-1)), smallestClass); class > largestClass {
		next.data = slices.Grow(next.data, capacity+capacity/2)
	} else {
		if next.pooled, _ = pools[class].Get().(*[]byte); next.pooled == nil {
			next.pooled = new(make([]byte, 0, 1<<class))
		}
		next.data = *next.pooled
	}
	next.data = append(next.data, b.bytes()...)
	b.release()
	*b = next
}

func (b *buffer) release() {
	if b.pooled != nil {
		pools[bits.Len(uint(cap(*b.pooled)-1))].Put(b.pooled)
	}
	*b = buffer{}
}
