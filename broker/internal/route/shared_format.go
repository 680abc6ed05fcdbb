package route

import (
	"cmp"
	"time"
)

// This file is the format of the shared state, in the manner of format.go. Brokers
// of different releases read each other's.

// Record is the part of a shared session that changes as messages flow.
type Record struct {
	User    string
	Backlog uint64 // 0 unless the session is persistent
	// Through is the entry up to which the session no longer needs the log.
	Through uint64
	// Left is when its last connection ended, and zero if none has seen it end.
	Left time.Time
	// Patience is how long its will waits for the client, and 0 if it has none.
	Patience time.Duration
	Parts    struct{ Filters, Asides bool }

	position                        place
	acked, offered, lost, lastAside uint64
	stream, accepted                uint64
	once                            map[uint16]bool
	received                        map[uint64]bool
}

// Persistent reports whether the session outlives its connections.
func (r *Record) Persistent() bool { return r.Backlog != 0 }

func recordOf(s *session, left time.Time) *Record {
	k := s.cursor
	r := &Record{User: s.user, Left: left, Patience: k.patience, stream: s.stream, accepted: s.accepted}
	if b := s.backlog; b != nil {
		r.Backlog, r.Through, r.position, r.lastAside = b.id, k.through, k.position, k.lastAside
		r.Parts.Filters, r.Parts.Asides = k.hasFilters, k.storedAsides > 0
		r.acked, r.offered, r.lost, r.once, r.received = s.acked, max(s.offered, b.restored), s.lost, s.once, b.received
		if left.IsZero() || k.behind && k.unsure > 0 {
			r.offered = unknown
		}
	}
	return r
}

func bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

// Append appends the record's stored form.
func (r *Record) Append(dst []byte) []byte {
	var left uint64
	if !r.Left.IsZero() {
		left = uint64(r.Left.UnixMilli())
	}
	dst = appendNumbers(appendText(dst, r.User), left, uint64(r.Patience.Milliseconds()), r.stream, r.accepted, r.Backlog)
	if !r.Persistent() {
		return dst
	}
	dst = appendNumbers(dst, bit(r.Parts.Filters), bit(r.Parts.Asides), r.Through, r.position.seq, r.position.aside)
	dst = appendNumbers(dst, r.acked, r.offered+1, r.lost, r.lastAside) // unknown wraps to 0
	return appendSet(appendSet(dst, r.once), r.received)
}

// ParseRecord reads what Append wrote.
func ParseRecord(value []byte) (Record, error) {
	in := reader{rest: value}
	r := Record{User: string(in.bytes())}
	if left := in.number(); left != 0 {
		r.Left = time.UnixMilli(int64(left))
	}
	r.Patience, r.stream, r.accepted, r.Backlog = time.Duration(in.number())*time.Millisecond, in.number(), in.number(), in.number()
	if r.Persistent() {
		r.Parts.Filters, r.Parts.Asides = in.number() != 0, in.number() != 0
		r.Through, r.position = in.number(), place{in.number(), in.number()}
		r.acked, r.offered, r.lost, r.lastAside = in.number(), in.number()-1, in.number(), in.number()
		r.once, r.received = readSet[uint16](&in), readSet[uint64](&in)
	}
	return r, in.err
}

func appendSpans(dst []byte, spans []span) []byte {
	dst = appendNumbers(dst, uint64(len(spans)))
	for _, sp := range spans {
		dst = appendNumbers(appendText(dst, sp.filter), uint64(sp.qos), sp.from, sp.until+1)
	}
	return dst
}

func parseSpans(value []byte, present bool) ([]span, error) {
	if !present {
		return nil, nil
	}
	in := reader{rest: value}
	spans := make([]span, in.length())
	for i := range spans {
		spans[i] = span{string(in.bytes()), uint8(in.number()), cmp.Or(in.number(), 1), in.number() - 1}
	}
	return spans, in.err
}

// storedAside is an aside as it was read back. It was made by the wall clock.
type storedAside struct {
	stored
	storedMessage
	granted  uint8
	retained bool
}

func appendAside(dst []byte, e entry, skew instant) []byte {
	m := *e.message
	m.made += skew
	return appendMessage(appendNumbers(dst, m.stored.key, m.stored.seq, m.stored.aside, manner(e.qos, e.retained)), &m)
}

func parseAside(value []byte) (*storedAside, error) {
	in, a := reader{rest: value}, &storedAside{}
	a.key, a.seq, a.aside = in.number(), in.number(), in.number()
	a.granted, a.retained = in.manner()
	a.storedMessage = in.message()
	return a, in.err
}
