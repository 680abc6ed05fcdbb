// Package codec is the stored form of all that a keeper keeps, in format 1. A later
// release must still read it, and brokers of different releases read each other's.
// It must not know where the bytes go.
//
// Numbers are uvarints, and texts and lists follow their length. A reader ignores
// what follows the fields that it knows, so a field that an older broker may ignore
// can be added at the end.
package codec

import (
	"encoding/binary"
	"errors"

	"github.com/pipit-iot/pipit/broker/internal/route"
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

func bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

// Flags is a QoS and a retain flag, in three bits.
type Flags uint8

// NewFlags packs the two.
func NewFlags(qos uint8, retain bool) Flags { return Flags(qos) | Flags(bit(retain))<<2 }

// QoS returns the QoS.
func (f Flags) QoS() uint8 { return uint8(f & 3) }

// Retain returns the retain flag.
func (f Flags) Retain() bool { return f&4 != 0 }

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

// optional reads a number that the record may end before.
func (r *reader) optional() uint64 {
	if len(r.rest) == 0 {
		return 0
	}
	return r.number()
}

func (r *reader) flags() Flags { return Flags(r.number() & 7) }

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

func (r *reader) text() string { return string(r.bytes()) }

func readSet[T uint16 | uint64](r *reader) route.Set[T] {
	var members []T
	for range r.length() {
		members = append(members, T(r.number()))
	}
	return route.NewSet(members...)
}
