package udpio

import (
	"iter"
	"slices"
)

// batchSize is how many datagrams make a batch worth writing at once.
const batchSize = 128

// Batch collects datagrams for one Write. They lie end to end in one buffer,
// so that a run of them can go out by segmentation offload. The zero value is
// an empty batch.
type Batch struct {
	data    []byte
	entries []entry
}

type entry struct {
	to         Path
	start, end int
}

func (e entry) size() int { return e.end - e.start }

// Buffer returns an empty slice with room for 1,200 bytes, to append one
// datagram to. It is valid until the next Add.
func (b *Batch) Buffer() []byte {
	b.data = slices.Grow(b.data, datagramSize)
	return b.data[len(b.data):]
}

// Add puts a datagram at the end of the batch. What was appended to Buffer is
// already in place; any other data is copied.
func (b *Batch) Add(to Path, data []byte) {
	start := len(b.data)
	if free := b.data[start:cap(b.data)]; len(data) > 0 && len(data) <= len(free) && &data[0] == &free[0] {
		b.data = b.data[:start+len(data)]
	} else {
		b.data = append(b.data, data...)
	}
	b.entries = append(b.entries, entry{to, start, len(b.data)})
}

// Full reports that it is time to Write. Adding more still works.
func (b *Batch) Full() bool { return len(b.entries) >= batchSize }

// Len is the number of datagrams.
func (b *Batch) Len() int { return len(b.entries) }

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() { b.data, b.entries = b.data[:0], b.entries[:0] }

// All yields the datagrams in the order they were added.
func (b *Batch) All() iter.Seq[Datagram] {
	return func(yield func(Datagram) bool) {
		for _, e := range b.entries {
			if !yield(Datagram{e.to, b.data[e.start:e.end:e.end]}) {
				return
			}
		}
	}
}
