package codec

import (
	"cmp"
	"math"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// Unknown stands for a position or a serial that is not settled yet.
const Unknown = math.MaxUint64

// Session is the part of a session that changes as messages flow. Format 1 orders
// its fields in one way in a data folder, and in another in the shared state.
type Session struct {
	Name, User       string
	ID               uint64 // 0 unless the session is persistent
	Stream, Accepted uint64
	Acked, Lost      uint64
	Once             route.Set[uint16]
	Received         route.Set[uint64]
	Position         queue.Position // of the last message acknowledged

	// Only in a data folder.
	Handled uint64

	// Only in the shared state.
	Offered    uint64        // Unknown unless its last connection was seen to end
	Through    uint64        // the entry up to which it no longer needs the log
	LastDirect uint64        // the last key of a Direct
	Left       time.Time     // when its last connection ended; zero if none has seen it end
	WillDelay  time.Duration // how long its will waits for the client; 0 if it has none
	HasFilters bool
	HasDirect  bool
}

// Persistent reports whether the session outlives its connections.
func (s *Session) Persistent() bool { return s.ID != 0 }

// SessionOf returns what the router knows of s. The keeper adds the rest.
func SessionOf(s *route.Session) Session {
	stored := Session{Name: s.Name, User: s.User, Stream: s.Stream, Accepted: s.Accepted}
	if p := s.Persistent; p != nil {
		stored.ID, stored.Received, stored.Handled = p.ID, p.Received, p.Handled
		stored.Acked, stored.Offered, stored.Lost, stored.Once = s.Queue.Acked, max(s.Offered, p.Restored), s.Lost, s.Once
	}
	return stored
}

// Load undoes SessionOf. The router does not know the result yet.
func (s *Session) Load(r *route.Core) *route.Session {
	loaded := &route.Session{Name: s.Name, User: s.User, Stream: s.Stream, Accepted: s.Accepted, Lost: s.Lost, Once: s.Once}
	if s.Persistent() {
		p := r.NewPersistent(s.ID)
		loaded.Persistent, loaded.Queue.Acked, p.Received, p.Handled = p, s.Acked, s.Received, s.Handled
		if s.Offered != Unknown {
			loaded.Offered = s.Offered
		}
	}
	return loaded
}

// AppendLocal appends the form that a data folder has.
func (s *Session) AppendLocal(dst []byte) []byte {
	dst = appendText(appendText(dst, s.Name), s.User)
	dst = appendNumbers(dst, s.ID, s.Position.Seq, s.Acked, s.Lost, s.Stream, s.Accepted)
	if dst = appendSet(appendSet(dst, s.Once), s.Received); s.Handled > s.Acked {
		dst = appendNumbers(dst, s.Handled)
	}
	return dst
}

// ParseLocalSession reads what AppendLocal wrote.
func ParseLocalSession(value []byte) (Session, error) {
	r := reader{rest: value}
	s := Session{Name: r.text(), User: r.text(), ID: r.number(), Position: queue.Position{Seq: r.number()}}
	s.Acked, s.Lost, s.Stream, s.Accepted = r.number(), r.number(), r.number(), r.number()
	if s.Once, s.Received, s.Handled = readSet[uint16](&r), readSet[uint64](&r), r.optional(); !s.Persistent() {
		return s, ErrDamaged
	}
	return s, r.err
}

// AppendShared appends the form that the shared state has. The name is in its key.
func (s *Session) AppendShared(dst []byte) []byte {
	var left uint64
	if !s.Left.IsZero() {
		left = uint64(s.Left.UnixMilli())
	}
	dst = appendNumbers(appendText(dst, s.User), left, uint64(s.WillDelay.Milliseconds()), s.Stream, s.Accepted, s.ID)
	if !s.Persistent() {
		return dst
	}
	dst = appendNumbers(dst, bit(s.HasFilters), bit(s.HasDirect), s.Through, s.Position.Seq, s.Position.Direct)
	dst = appendNumbers(dst, s.Acked, s.Offered+1, s.Lost, s.LastDirect) // Unknown wraps to 0
	return appendSet(appendSet(dst, s.Once), s.Received)
}

// ParseSharedSession reads what AppendShared wrote.
func ParseSharedSession(value []byte) (Session, error) {
	r := reader{rest: value}
	s := Session{User: r.text()}
	if left := r.number(); left != 0 {
		s.Left = time.UnixMilli(int64(left))
	}
	s.WillDelay, s.Stream, s.Accepted, s.ID = time.Duration(r.number())*time.Millisecond, r.number(), r.number(), r.number()
	if s.Persistent() {
		s.HasFilters, s.HasDirect = r.number() != 0, r.number() != 0
		s.Through, s.Position = r.number(), queue.Position{Seq: r.number(), Direct: r.number()}
		s.Acked, s.Offered, s.Lost, s.LastDirect = r.number(), r.number()-1, r.number(), r.number()
		s.Once, s.Received = readSet[uint16](&r), readSet[uint64](&r)
	}
	return s, r.err
}

// AppendOptions appends those of a filter in a data folder, where the filter is in the key.
func AppendOptions(dst []byte, o route.Options) []byte {
	return appendNumbers(dst, uint64(o.QoS), bit(o.Lossy))
}

// ParseOptions reads what AppendOptions wrote.
func ParseOptions(value []byte) (route.Options, error) {
	r := reader{rest: value}
	return route.Options{QoS: uint8(r.number()), Lossy: r.optional() != 0}, r.err
}

// Span is a filter in the shared state, and the entries of the log that it applies
// to: after From, up to Until. Lossy is left out, since a persistent session there
// holds nobody back in any case.
type Span struct {
	Filter      string
	QoS         uint8
	From, Until uint64
}

// AppendSpans appends all the filters of a session.
func AppendSpans(dst []byte, spans []Span) []byte {
	dst = appendNumbers(dst, uint64(len(spans)))
	for _, sp := range spans {
		dst = appendNumbers(appendText(dst, sp.Filter), uint64(sp.QoS), sp.From, sp.Until+1)
	}
	return dst
}

// ParseSpans reads what AppendSpans wrote.
func ParseSpans(value []byte) ([]Span, error) {
	r := reader{rest: value}
	spans := make([]Span, r.length())
	for i := range spans {
		spans[i] = Span{r.text(), uint8(r.number()), cmp.Or(r.number(), 1), r.number() - 1}
	}
	return spans, r.err
}
