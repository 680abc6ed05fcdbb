package route

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// unknown stands for a position or a serial that is not settled yet.
const unknown = math.MaxUint64

// place orders a session's messages: an entry of the log, then the asides that
// were handed to the session while that entry was the last to have arrived.
type place struct{ seq, aside uint64 }

func (p place) compare(q place) int {
	return cmp.Or(cmp.Compare(p.seq, q.seq), cmp.Compare(p.aside, q.aside))
}

func placeOf(e entry) place { return place{e.message.stored.seq, e.message.stored.aside} }

// span is a filter, and the entries that it applies to: after from, up to until.
type span struct {
	filter      string
	qos         uint8
	from, until uint64
}

func spanCost(filter string) int { return len(filter) + 24 }

// cursor is a session's view of the shared log. While the session keeps up,
// messages go to its queue as they arrive. Once the queue is full it is behind,
// and reads the log again from where it stopped, so it holds no other broker back.
//
// An aside is a message for this session alone: a retained one, the broker's own,
// or one that was rescued from the log. A persistent session's are stored by key.
type cursor struct {
	position place  // of the last message acknowledged
	through  uint64 // the stored session needs no entry up to this one
	behind   bool
	loaded   uint64 // while behind, the last entry that was considered
	missed   uint64 // messages that arrived while it was behind
	unsure   uint64 // entries up to this one may have been sent by a broker that died
	spans    []span // filters that are not in force, but still apply to entries that it needs

	waiting      []entry // asides that come after loaded, in order
	waitingBytes int64
	lastAside    uint64
	storedAsides int

	// Serials above firmTo wait for a commit: they depend on a change that a crash
	// would undo.
	firmTo  uint64
	shifted bool // there was such a change since the last Seal

	requests    int    // subscriptions that have yet to take effect
	begunIn     Ticket // the commit that stores the last one that did
	filterBytes int

	update   Update // collects what the next commit writes
	load     int    // how many writes its messages make
	bytes    int64
	patience time.Duration // how long its stored will waits, or 0 with none

	dirty, rewrite, filtersChanged, hasFilters bool
	awaitsRefill, followed, gone               bool
}

func newCursor(head uint64) *cursor { return &cursor{through: head, firmTo: unknown} }

func (k *cursor) addSpan(sp span) {
	k.spans = append(k.spans, sp)
	k.filterBytes += spanCost(sp.filter)
}

// allSpans returns every filter of s that has taken effect, past ones included.
func (s *session) allSpans() []span {
	spans := slices.Clone(s.cursor.spans)
	for _, filter := range s.filters() {
		if sub := s.subscriptions[filter]; sub.from != unknown {
			spans = append(spans, span{filter, sub.qos, sub.from, unknown})
		}
	}
	return spans
}

// doneThrough returns the entry up to which s will never read the log again, and
// forgets the filters that had ended by then.
func (sh *Shared) doneThrough(s *session) uint64 {
	k, done := s.cursor, sh.head
	if k.behind {
		done = k.loaded
	}
	if s.backlog != nil && s.entries.Len() > 0 {
		done = min(done, placeOf(*s.entries.At(0)).seq-1)
	}
	done = max(done, k.through)
	k.spans = slices.DeleteFunc(k.spans, func(sp span) bool {
		if sp.until <= done {
			k.filterBytes -= spanCost(sp.filter)
		}
		return sp.until <= done
	})
	return done
}

func (s *session) lastSerial() uint64 { return s.acked + uint64(s.entries.Len()) }

// shift is called before a change that gives later messages other serials.
func (sh *Shared) shift(s *session) {
	if k := s.cursor; s.backlog != nil {
		k.firmTo, k.shifted = min(k.firmTo, s.lastSerial()), true
		sh.rewrite(s)
	}
}

func (*Shared) firm(s *session, _ *message) bool { return s.acked+uint64(s.sent) < s.cursor.firmTo }

func (sh *Shared) repay(s *session, m *message) {
	s.cursor.position = placeOf(entry{message: m})
	delete(s.backlog.received, s.acked)
	sh.unstoreAside(s, m)
}

func (sh *Shared) hasRoom(s *session, limit int) bool {
	return s.entries.Len() == 0 || s.bytes < limit && !sh.r.memoryFull()
}

func (sh *Shared) push(now instant, s *session, e entry) {
	sh.r.enqueue(now, s, e)
	if placeOf(e).seq <= s.cursor.unsure && s.backlog != nil {
		s.backlog.restored = s.lastSerial()
	}
	s.signal()
}

func (sh *Shared) hand(now instant, m *message, targets []target, retained bool) {
	r := sh.r
	for _, to := range targets {
		s, k := to.session, to.session.cursor
		if limit := r.overflows(s); limit != "" || int64(s.bytes)+k.waitingBytes >= int64(r.limits.Queue)+r.limits.Retained {
			r.lose(s, 1, cmp.Or(limit, "queue"))
			continue
		}
		sh.shift(s)
		k.lastAside++
		e := entry{message: r.newMessage(m.topic, m.payload(), 0, m.qos, m.made), qos: min(to.qos, m.qos), retained: retained}
		e.message.stored = &stored{seq: sh.head, aside: k.lastAside}
		sh.storeAside(s, e, k.lastAside)
		k.wait(e)
		if !k.behind {
			sh.pushAsides(now, s, sh.head)
		}
	}
}

// wait takes over the caller's hold on the aside's message.
func (k *cursor) wait(e entry) {
	k.waiting = append(k.waiting, e)
	k.waitingBytes += int64(e.message.cost())
}

// pushAsides queues the asides that belong at or before the entry seq.
func (sh *Shared) pushAsides(now instant, s *session, seq uint64) {
	k := s.cursor
	for ; len(k.waiting) > 0 && placeOf(k.waiting[0]).seq <= seq; k.waiting = k.waiting[1:] {
		e := k.waiting[0]
		sh.push(now, s, e)
		k.waitingBytes -= int64(e.message.cost())
		sh.r.drop(e.message)
	}
	if len(k.waiting) == 0 {
		k.waiting = nil
	}
}

func (sh *Shared) dropAsides(s *session) {
	for _, e := range s.cursor.waiting {
		sh.r.drop(e.message)
	}
	s.cursor.waiting, s.cursor.waitingBytes = nil, 0
}

func (sh *Shared) storeAside(s *session, e entry, key uint64) {
	if k := s.cursor; s.backlog != nil {
		e.message.stored.key = key
		k.storedAsides++
		k.update.Asides = append(k.update.Asides, Aside{s.backlog.id, key, appendAside(nil, e, sh.skew)})
	}
}

func (sh *Shared) unstoreAside(s *session, m *message) {
	if k := s.cursor; m.stored.key != 0 {
		k.storedAsides--
		k.update.Spent = append(k.update.Spent, Aside{Backlog: s.backlog.id, Key: m.stored.key})
	}
}

// reviveAsides goes by the record, since a crash can leave asides that it does
// not know of yet, or any more.
func (sh *Shared) reviveAsides(now instant, s *session, values [][]byte) error {
	r, k := sh.r, s.cursor
	for _, value := range values {
		a, err := parseAside(value)
		switch {
		case err != nil:
			return err
		case a.key > k.lastAside:
		case place{a.seq, a.aside}.compare(k.position) <= 0:
			k.update.Spent = append(k.update.Spent, Aside{Backlog: s.backlog.id, Key: a.key})
		default:
			m := r.newMessage(r.topicNamed(a.topic), a.payload, 0, a.qos, min(now, a.made-sh.skew))
			m.stored = &a.stored
			k.wait(entry{message: m, qos: a.granted, retained: a.retained})
			k.storedAsides++
		}
	}
	slices.SortFunc(k.waiting, func(a, b entry) int { return placeOf(a).compare(placeOf(b)) })
	return nil
}
