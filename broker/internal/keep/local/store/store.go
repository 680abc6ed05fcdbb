// Package store keeps what must outlive the broker: a log of entries, and
// values under keys. It owns the data folder and its format, and must not know
// what the bytes mean.
package store

import "errors"

// Entry is one item of the log.
type Entry struct {
	Seq  uint64 // chosen by the caller, rising
	Data []byte
}

// Change sets the value under a key of at most MaxKey bytes. A nil Value
// deletes the key; an empty one is kept.
type Change struct {
	Key   string
	Value []byte
}

// MaxKey is the length of the longest key, in bytes.
const MaxKey = 32000

// Batch is what one commit does: Append, then Remove, then State in order.
// Removing what is absent is not an error.
type Batch struct {
	Append []Entry
	Remove []uint64
	State  []Change
}

// Store is safe for concurrent use. A visitor must not call its store, and must
// copy the bytes that it wants to keep.
type Store interface {
	// Commit applies all of the batch or none of it, and returns once it would
	// survive a power cut. It keeps no reference to the batch.
	Commit(Batch) error
	// Read visits the entries whose Seq is above after, in order, until visit returns false.
	Read(after uint64, visit func(Entry) bool) error
	// Get visits the entries of these numbers that exist, until visit returns false.
	// Unlike Read, its cost does not depend on how much was committed lately.
	Get(seqs []uint64, visit func(Entry) bool) error
	// State visits every key in order, and returns the first error of visit.
	State(visit func(key string, value []byte) error) error
	Close() error
}

// The reasons for which a store refuses, for errors.Is.
var (
	ErrDamaged     = errors.New("damaged")
	ErrNewerFormat = errors.New("written in a newer format")
	ErrInUse       = errors.New("in use by another broker")
	ErrKeyTooLong  = errors.New("state key too long")
)

func (b Batch) empty() bool {
	return len(b.Append) == 0 && len(b.Remove) == 0 && len(b.State) == 0
}

func (b Batch) check() error {
	for _, change := range b.State {
		if len(change.Key) > MaxKey {
			return ErrKeyTooLong
		}
	}
	return nil
}
