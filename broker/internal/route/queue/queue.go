package queue

import (
	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/internal/ring"
)

// entryOverhead is about what a place in a queue costs.
const entryOverhead = 24

// Entry is a message, and how one session gets it. One is made for every delivery,
// and Go keeps it in registers only while it has at most four fields.
type Entry struct {
	Message *Message
	IDs     *match.IDs
	QoS     uint8
	Marks   Marks
}

// Marks is a set of facts about an entry.
type Marks uint8

// The marks.
const (
	Retained Marks = 1 << iota // sent because of a new subscription
	Retain                     // live, and keeps the retain flag that it was published with
	Begun                      // a part has been sent
	Skipped                    // not sent, and so needs no acknowledgement
)

// Has reports whether any of the marks is in m.
func (m Marks) Has(marks Marks) bool { return m&marks != 0 }

// If returns m, or no marks.
func (m Marks) If(set bool) Marks {
	if set {
		return m
	}
	return 0
}

// Queue holds a session's messages until they are acknowledged. The first has the
// serial Acked+1. The zero value is empty.
type Queue struct {
	Acked uint64
	Sent  int // how many of the entries the connection has taken
	// Bytes is the cost of all entries, and RetainedBytes that of the retained ones.
	Bytes, RetainedBytes int

	entries ring.Ring[Entry]
}

// Len is the number of entries.
func (q *Queue) Len() int { return q.entries.Len() }

// At returns the entry i places from the front, until the next Push.
func (q *Queue) At(i int) *Entry { return q.entries.At(i) }

// Push adds an entry, and holds its message.
func (q *Queue) Push(p *Pool, e Entry) {
	e.Message.Hold()
	q.count(p, e, e.Message.Cost(), 1)
	*q.entries.Add() = e
}

// Acknowledges reports whether an acknowledgement up to serial covers the first entry.
func (q *Queue) Acknowledges(serial uint64) bool {
	return q.Sent > 0 && (q.Acked < serial || q.entries.At(0).Marks.Has(Skipped))
}

// Pop removes the first entry, which was acknowledged.
func (q *Queue) Pop(p *Pool) {
	q.Acked++
	q.Sent--
	q.drop(p)
}

// Clear removes all entries, and leaves their serials to those that come next.
func (q *Queue) Clear(p *Pool) {
	for q.Len() > 0 {
		q.drop(p)
	}
	*q = Queue{Acked: q.Acked}
}

// Shrink gives back the memory that a burst left in a queue that is now empty.
func (q *Queue) Shrink() { q.entries.Shrink() }

func (q *Queue) drop(p *Pool) {
	e := q.entries.Pop()
	q.count(p, e, e.Message.Cost(), -1)
	p.Release(e.Message)
}

// count is given the message's cost, so that it stays small enough to inline.
func (q *Queue) count(p *Pool, e Entry, cost, sign int) {
	ids := 0
	if e.IDs != nil {
		ids = 4 * len(*e.IDs)
	}
	cost = sign * (cost + ids)
	if q.Bytes += cost; e.Marks.Has(Retained) {
		q.RetainedBytes += cost
	}
	p.Bytes += int64(sign * (entryOverhead + ids))
}
