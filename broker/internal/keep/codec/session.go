package codec

import (
	"bytes"
	"math"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// Unknown stands for a position or a serial that is not settled yet.
const Unknown = math.MaxUint64

// Session is the part of a session that changes as messages flow. Its fields of
// format 1 have one order in a data folder, and another in the shared state.
type Session struct {
	Name, User       string
	ID               uint64 // 0 unless the session is persistent
	Stream, Accepted uint64
	Acked, Lost      uint64
	Once             route.Set[uint16]
	Received         route.Set[uint64]
	Position         queue.Position // of the last message acknowledged
	Offered          uint64         // the last serial that may have been sent; Unknown unless its last connection was seen to end
	Expiry           time.Duration
	Left             time.Time // when its last connection ended; zero if none has seen it end

	// Only in a data folder.
	Handled uint64

	// Only in the shared state.
	Through    uint64        // the entry up to which it no longer needs the log
	LastDirect uint64        // the last key of a Direct
	WillDelay  time.Duration // how long its will waits for the client; 0 if it has none
	WillDue    time.Time     // when the delay that its client asked for ends; zero unless that has begun
	HasFilters bool
	HasDirect  bool
}

// Persistent reports whether the session outlives its connections.
func (s *Session) Persistent() bool { return s.ID != 0 }

// SessionOf returns what the router knows of s. The keeper adds the rest.
func SessionOf(s *route.Session) Session {
	stored := Session{Name: s.Name, User: s.User, Stream: s.Stream, Accepted: s.Accepted}
	if p := s.Persistent; p != nil {
		stored.ID, stored.Received, stored.Handled, stored.Expiry = p.ID, p.Received, p.Handled, p.Expiry
		stored.Acked, stored.Offered, stored.Lost, stored.Once = s.Queue.Acked, max(s.Offered, p.Restored), s.Lost, s.Once
	}
	return stored
}

// Load undoes SessionOf, but for Offered. The router does not know the result yet.
func (s *Session) Load(r *route.Core) *route.Session {
	loaded := &route.Session{Name: s.Name, User: s.User, Stream: s.Stream, Accepted: s.Accepted, Lost: s.Lost, Once: s.Once}
	if s.Persistent() {
		p := r.NewPersistent(s.ID)
		loaded.Persistent, loaded.Queue.Acked, p.Received, p.Handled, p.Expiry = p, s.Acked, s.Received, s.Handled, s.Expiry
	}
	return loaded
}

// AppendLocal appends the form that a data folder has.
func (s *Session) AppendLocal(dst []byte) []byte {
	dst = appendText(appendText(dst, s.Name), s.User)
	dst = appendNumbers(dst, s.ID, s.Position.Seq, s.Acked, s.Lost, s.Stream, s.Accepted)
	dst = appendNumbers(appendSet(appendSet(dst, s.Once), s.Received), s.Handled)
	dst = appendNumberField(s.appendFields(dst), leftTag, unixMilli(s.Left))
	return appendNumberField(dst, offeredTag, s.Offered+1) // Unknown wraps to 0
}

func (s *Session) appendFields(dst []byte) []byte {
	return appendNumberField(appendNumberField(dst, expiryTag, milliseconds(s.Expiry)), willDueTag, unixMilli(s.WillDue))
}

func (s *Session) readFields(r *reader) {
	for t, field := range r.fields() {
		switch t {
		case expiryTag:
			s.Expiry = field.duration()
		case willDueTag:
			s.WillDue = field.time()
		case leftTag:
			s.Left = field.time()
		case offeredTag:
			s.Offered = field.number() - 1
		default:
		}
	}
}

// ParseLocalSession reads what AppendLocal wrote.
func ParseLocalSession(value []byte) (Session, error) {
	r := reader{rest: value}
	s := Session{Name: r.text(), User: r.text(), ID: r.number(), Position: queue.Position{Seq: r.number()}, Offered: Unknown}
	s.Acked, s.Lost, s.Stream, s.Accepted = r.number(), r.number(), r.number(), r.number()
	s.Once, s.Received, s.Handled = readSet[uint16](&r), readSet[uint64](&r), r.optional()
	if s.readFields(&r); !s.Persistent() {
		return s, ErrDamaged
	}
	return s, r.err
}

// taggedMark begins a shared record that has tagged fields. To a broker of format 1 it is a
// length that cannot be, so one that outlived the upgrade does not write the record back without them.
const taggedMark = "\xff\xff\xff\xff\x0f"

// AppendShared appends the form that the shared state has. The name is in its key.
func (s *Session) AppendShared(dst []byte) []byte {
	fields := s.appendFields(nil)
	if len(fields) > 0 {
		dst = append(dst, taggedMark...)
	}
	dst = appendNumbers(appendText(dst, s.User), unixMilli(s.Left), milliseconds(s.WillDelay), s.Stream, s.Accepted, s.ID)
	if s.Persistent() {
		dst = appendNumbers(dst, bit(s.HasFilters), bit(s.HasDirect), s.Through, s.Position.Seq, s.Position.Direct)
		dst = appendNumbers(dst, s.Acked, s.Offered+1, s.Lost, s.LastDirect) // Unknown wraps to 0
		dst = appendSet(appendSet(dst, s.Once), s.Received)
	}
	return append(dst, fields...)
}

// ParseSharedSession reads what AppendShared wrote.
func ParseSharedSession(value []byte) (Session, error) {
	r := reader{rest: bytes.TrimPrefix(value, []byte(taggedMark))}
	s := Session{User: r.text(), Left: r.time(), WillDelay: r.duration(), Stream: r.number(), Accepted: r.number(), ID: r.number()}
	if s.Persistent() {
		s.HasFilters, s.HasDirect = r.number() != 0, r.number() != 0
		s.Through, s.Position = r.number(), queue.Position{Seq: r.number(), Direct: r.number()}
		s.Acked, s.Offered, s.Lost, s.LastDirect = r.number(), r.number()-1, r.number(), r.number()
		s.Once, s.Received = readSet[uint16](&r), readSet[uint64](&r)
	}
	s.readFields(&r)
	return s, r.err
}
