package route

import (
	"slices"
	"strings"
	"time"
)

const (
	// MaxAtomic bounds the writes of an Update that must be stored together,
	// counting a retained message as two.
	MaxAtomic = maxLoad + 8 // with a will and the session's parts
	maxLoad   = 900
	maxBytes  = 4 << 20
	// MaxUnless bounds the bytes in a Message's Unless.
	MaxUnless = 8 << 10
)

// Update is what one session has to write, in this order.
type Update struct {
	Name   string
	Asides []Aside

	// These are stored together or not at all, so that the record says exactly
	// which of the client's messages are in the log.
	Messages              []Message
	Filters, Will, Record Part
	Release               bool // the record no longer names this broker as its owner

	Spent []Aside // to delete
}

// Part is one of the values under a name. A nil Value deletes it.
type Part struct {
	Changed bool
	Value   []byte
}

// Aside is a stored message for one session alone.
type Aside struct {
	Backlog, Key uint64
	Value        []byte
}

// Commit is all that has changed since the last one, and who waits for it.
type Commit struct {
	Updates []Update

	ticket  Ticket
	bytes   int64
	waiting []*Conn
	begun   []*Conn
	asked   []request
	firmed  []firming
}

type firming struct {
	session *session
	to      uint64
}

func (sh *Shared) checkWrite(c *Conn, _ []target, _ bool, count int) error {
	r, k := sh.r, c.session.cursor
	// A message that follows a subscription must come after it in the log, too.
	if r.journal.failure != nil || k.requests > 0 ||
		k.load+count > maxLoad || k.bytes >= maxBytes || r.journal.pendingBytes >= r.limits.Memory/16 {
		return r.block(c)
	}
	return nil
}

func fitsUnless(names []string) bool {
	return len(names) <= maxLoad && len(strings.Join(names, " ")) <= MaxUnless
}

func (sh *Shared) post(_ instant, s *session, m *message, _ []target, retain bool, unless []string) bool {
	k := s.cursor
	k.update.Messages = append(k.update.Messages, Message{
		Topic: m.topic.Name, Payload: slices.Clone(m.payload()), QoS: m.qos,
		Retain: retain, Made: sh.wallTime(m.made), Unless: slices.Clone(unless),
	})
	if k.load++; retain {
		k.load++
	}
	k.bytes += int64(m.cost())
	sh.r.journal.pendingBytes += int64(m.cost())
	k.rewrite = k.rewrite || s.stream != 0
	sh.mark(s)
	return true
}

func (sh *Shared) mark(s *session) {
	if k := s.cursor; !k.dirty {
		k.dirty = true
		sh.dirty = append(sh.dirty, s)
		sh.r.journal.signal()
	}
}

// rewrite has the session's record written with the next commit.
func (sh *Shared) rewrite(s *session) {
	s.cursor.rewrite = true
	sh.mark(s)
}

// takeUpdate returns what s has to write. left is zero while it is connected.
func (sh *Shared) takeUpdate(s *session, left time.Time) Update {
	k := s.cursor
	u := k.update
	if u.Name = s.name; s.name != "" && k.rewrite {
		k.through = sh.doneThrough(s)
		if k.filtersChanged {
			had := k.hasFilters
			if k.hasFilters = s.backlog != nil && k.filterBytes > 0; k.hasFilters {
				u.Filters.Value = appendSpans(nil, s.allSpans())
			}
			u.Filters.Changed = had || k.hasFilters
		}
		u.Record = Part{true, recordOf(s, left).Append(nil)}
		k.filtersChanged = false
	}
	k.update, k.load, k.bytes, k.dirty, k.rewrite = Update{}, 0, 0, false, false
	return u
}

// Work holds a signal when there is something to Seal.
func (sh *Shared) Work() <-chan struct{} { return sh.r.journal.work }

// Seal returns the next commit. The last one must have been settled.
func (sh *Shared) Seal(now time.Time) *Commit {
	sh.lock(now)
	defer sh.unlock()
	j := &sh.r.journal
	for _, s := range j.touched {
		if s.backlog != nil { // or it has gone since
			s.backlog.touched = false
			sh.rewrite(s)
		}
	}
	c := &Commit{Updates: sh.finished, ticket: j.open, bytes: j.pendingBytes, waiting: j.waiting, begun: sh.begun, asked: sh.asked}
	for _, s := range sh.dirty {
		k := s.cursor
		if k.gone {
			continue
		}
		c.Updates = append(c.Updates, sh.takeUpdate(s, time.Time{}))
		if k.shifted {
			k.shifted, c.firmed = false, append(c.firmed, firming{s, s.lastSerial()})
		}
	}
	j.touched, j.waiting, sh.dirty, sh.finished, sh.begun, sh.asked = nil, nil, nil, nil, nil, nil
	j.open++
	select {
	case <-j.work: // all that it stood for is in c
	default:
	}
	sh.r.unblock()
	return c
}

// Settle notes that c is stored, and that seq is the last entry that it made.
func (sh *Shared) Settle(c *Commit, seq uint64) {
	r, j := sh.r, &sh.r.journal
	r.mu.Lock()
	defer r.mu.Unlock()
	j.committed.Store(uint64(c.ticket))
	j.pendingBytes -= c.bytes
	if c.bytes > 0 {
		sh.posted = seq
	}
	for _, f := range c.firmed {
		k := f.session.cursor
		if k.firmTo = f.to; !k.shifted {
			k.firmTo = unknown
		}
		f.session.signal()
	}
	for _, conn := range c.begun {
		if k := conn.session.cursor; k.requests == 0 && k.begunIn == c.ticket {
			conn.letGo()
		}
	}
	for _, q := range c.asked {
		q.after = seq
		sh.due = append(sh.due, q)
		sh.notify()
	}
	for _, conn := range c.waiting {
		conn.waker.Wake()
	}
	r.unblock()
}

// holdFrom keeps t and all later tickets from settling, until letGo.
func (c *Conn) holdFrom(t Ticket) {
	if held := c.heldFrom.Load(); held == 0 || uint64(t) < held {
		c.heldFrom.Store(uint64(t))
	}
}

func (c *Conn) letGo() {
	c.heldFrom.Store(0)
	c.waker.Wake()
}
