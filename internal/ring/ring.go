// Package ring is a first-in, first-out queue with access by index. Its users
// bound it.
package ring

const (
	firstSize = 2
	// keptSize is the largest buffer that Shrink leaves to an empty ring.
	keptSize = 64
)

// Ring is a queue that grows as needed. The zero value is empty.
type Ring[T any] struct {
	items        []T // its length is a power of two
	head, length int
}

// Len is the number of items.
func (r *Ring[T]) Len() int { return r.length }

// At returns the item i places from the front. The pointer is valid until the
// next Push.
func (r *Ring[T]) At(i int) *T { return &r.items[(r.head+i)&(len(r.items)-1)] }

// Push adds an item at the back.
func (r *Ring[T]) Push(item T) { *r.Add() = item }

// Add adds a zero item at the back, to be filled in place. It is faster than Push,
// which is not inlined and copies the item twice.
func (r *Ring[T]) Add() *T {
	if r.length == len(r.items) {
		r.grow()
	}
	r.length++
	return &r.items[(r.head+r.length-1)&(len(r.items)-1)]
}

// Drop removes count items from the front, which must exist.
func (r *Ring[T]) Drop(count int) {
	straight := min(count, len(r.items)-r.head)
	clear(r.items[r.head : r.head+straight])
	clear(r.items[:count-straight])
	r.head = (r.head + count) & max(len(r.items)-1, 0)
	r.length -= count
}

// Copy fills dst from the front, and returns how many items there were for it.
func (r *Ring[T]) Copy(dst []T) int {
	dst = dst[:min(len(dst), r.length)]
	copy(dst[copy(dst, r.items[r.head:]):], r.items)
	return len(dst)
}

// Pop removes the item at the front, which must exist.
func (r *Ring[T]) Pop() T {
	var zero T
	front := &r.items[r.head]
	item := *front
	*front = zero
	r.head = (r.head + 1) & (len(r.items) - 1)
	r.length--
	return item
}

// Shrink gives back the memory that a burst left in a ring that is now empty.
func (r *Ring[T]) Shrink() {
	if r.length == 0 && len(r.items) > keptSize {
		*r = Ring[T]{}
	}
}

func (r *Ring[T]) grow() {
	items := make([]T, max(2*len(r.items), firstSize))
	n := copy(items, r.items[r.head:])
	copy(items[n:], r.items[:r.head])
	r.items, r.head = items, 0
}
