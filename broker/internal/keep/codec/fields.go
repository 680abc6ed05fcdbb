// Package codec is the stored form of all that a keeper keeps, in format 2. A later
// release must still read it, and brokers of different releases read each other's.
// It must not know where the bytes go.
//
// A record begins with the fields of format 1, in a fixed order: numbers are uvarints,
// and texts and lists follow their length. Tagged fields come after those, so a record
// of format 1 is one of format 2 too.
package codec

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// ErrDamaged is the error of every parser here.
var ErrDamaged = errors.New("the record is damaged")

func appendNumbers(dst []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, n)
	}
	return dst
}

func appendText[T string | []byte](dst []byte, text T) []byte {
	return append(appendNumbers(dst, uint64(len(text))), text...)
}

func appendSet[T uint16 | uint64](dst []byte, set route.Set[T]) []byte {
	dst = appendNumbers(dst, uint64(len(set.Members())))
	for _, member := range set.Members() {
		dst = appendNumbers(dst, uint64(member))
	}
	return dst
}

func milliseconds(d time.Duration) uint64 { return uint64(d.Milliseconds()) }

// unixMilli keeps the zero time as 0.
func unixMilli(t time.Time) uint64 {
	if t.IsZero() {
		return 0
	}
	return uint64(t.UnixMilli())
}

func bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

// Flags says in FlagBits bits how a session gets a message.
type Flags uint8

// FlagBits is the size of Flags.
const FlagBits = 4

const (
	qosMask Flags = 3
	// retainedFlag is a will's retain flag too.
	retainedFlag Flags = 4
	retainFlag   Flags = 8
)

// FlagsOf returns those of e.
func FlagsOf(e queue.Entry) Flags {
	return Flags(e.QoS) | Flags(bit(e.Marks.Has(queue.Retained)))*retainedFlag | Flags(bit(e.Marks.Has(queue.Retain)))*retainFlag
}

// Entry undoes FlagsOf.
func (f Flags) Entry(m *queue.Message, ids *match.IDs) queue.Entry {
	marks := queue.Retained.If(f&retainedFlag != 0) | queue.Retain.If(f&retainFlag != 0)
	return queue.Entry{Message: m, IDs: ids, QoS: uint8(f & qosMask), Marks: marks}
}

// reader takes values off a record. After a failure it returns zeros.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) number() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.rest, r.err = nil, ErrDamaged
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// optional reads a number that a record of format 1 may end before.
func (r *reader) optional() uint64 {
	if len(r.rest) == 0 {
		return 0
	}
	return r.number()
}

func (r *reader) flags() Flags { return Flags(r.number() & (1<<FlagBits - 1)) }

// length reads a count of things that each take at least a byte.
func (r *reader) length() int {
	n := r.number()
	if n > uint64(len(r.rest)) {
		r.rest, r.err = nil, ErrDamaged
		return 0
	}
	return int(n)
}

// bytes shares the record's memory.
func (r *reader) bytes() []byte {
	n := r.length()
	field := r.rest[:n]
	r.rest = r.rest[n:]
	return field
}

// duration reads milliseconds.
func (r *reader) duration() time.Duration { return time.Duration(r.number()) * time.Millisecond }

func (r *reader) time() time.Time {
	if n := r.number(); n != 0 {
		return time.UnixMilli(int64(n))
	}
	return time.Time{}
}

func (r *reader) text() string { return string(r.bytes()) }

func readSet[T uint16 | uint64](r *reader) route.Set[T] {
	var members []T
	for range r.length() {
		members = append(members, T(r.number()))
	}
	return route.NewSet(members...)
}
