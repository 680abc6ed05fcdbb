package route

import (
	"math"
	"sync/atomic"
)

// Ticket stands for everything that a connection had asked for at some moment. It
// is the number of the commit that stores the last of it.
type Ticket uint64

// never is later than every ticket and serial.
const never = math.MaxUint64

// commits collects who waits for the next commit while one runs.
type commits struct {
	next      Commit
	open      Ticket // the number of next
	committed atomic.Uint64
	voided    Ticket // no ticket up to this one can be trusted
	due       Signal
}

// Commit is the router's part in one write to storage.
type Commit struct {
	// Changed are the persistent sessions whose records it must write.
	Changed []*Session
	// Withheld are those with messages that may be sent once it has ended.
	Withheld []*Session

	through []uint64 // the last of those serials, for each
	ticket  Ticket
	waiting []*Conn
}

// tickets is how far one connection's requests have been stored.
type tickets struct {
	last     atomic.Uint64
	required Ticket        // the last that must not settle unless it is stored
	waived   atomic.Uint64 // up to here, they settle though the commit failed
	// Those from heldFrom on settle only once heldUntil is committed.
	heldFrom, heldUntil atomic.Uint64
}

// Ticket covers all that the connection has asked for so far. It is cheap.
func (c *Conn) Ticket() Ticket { return Ticket(c.tickets.last.Load()) }

// Settled reports that what the ticket covers is stored, or need not be. Until then
// the client must not be told that it was accepted. If it is false, a Wake follows.
func (c *Conn) Settled(t Ticket) bool {
	committed := c.core.commits.committed.Load()
	if uint64(t) > committed && uint64(t) > c.tickets.waived.Load() {
		return false
	}
	return c.tickets.heldUntil.Load() <= committed || uint64(t) < c.tickets.heldFrom.Load()
}

// Required is Ticket without what the client can do without. It is for Inherit.
func (c *Conn) Required() Ticket {
	c.core.Lock()
	defer c.unlock()
	return c.tickets.required
}

// Inherit makes the connection's ticket cover what an earlier connection Required. It
// returns false if what that one had accepted may have been thrown away since.
func (c *Conn) Inherit(t Ticket) bool {
	if !c.lock() {
		return false
	}
	defer c.unlock()
	if t != 0 && t <= c.core.commits.voided {
		return false
	}
	if !c.Settled(t) {
		c.core.Await(c)
	}
	return true
}

// Await makes the connection's ticket wait for the next commit. If that fails, the
// connection is closed.
func (r *Core) Await(c *Conn) {
	if !r.Volatile {
		c.tickets.required = r.commits.open
		r.AwaitAttempt(c)
	}
}

// AwaitAttempt is Await for what the client can do without: the ticket settles even
// if the commit fails.
func (r *Core) AwaitAttempt(c *Conn) {
	if c.Ticket() != r.commits.open {
		c.tickets.last.Store(uint64(r.commits.open))
		r.commits.next.waiting = append(r.commits.next.waiting, c)
		r.RequestCommit()
	}
}

// hold keeps t and all later tickets from settling, until heldUntil is lowered.
func (r *Core) hold(c *Conn, t Ticket) {
	if ts := &c.tickets; ts.heldUntil.Load() <= r.commits.committed.Load() || uint64(t) < ts.heldFrom.Load() {
		ts.heldFrom.Store(uint64(t))
	}
	c.tickets.heldUntil.Store(never)
}

// MarkChanged has a persistent session's record written with the next commit. It
// starts none, since that would keep the next message waiting; the next Tick does.
func (r *Core) MarkChanged(s *Session) {
	if p := s.Persistent; p != nil && !p.changed {
		p.changed = true
		r.commits.next.Changed = append(r.commits.next.Changed, s)
	}
}

// save makes the connection of a persistent session, if it has one, wait for its record.
func (r *Core) save(s *Session) {
	if r.MarkChanged(s); s.Persistent != nil && s.Conn != nil {
		r.Await(s.Conn)
	}
}

// Withhold comes before a change to what a persistent session's later serials
// stand for. Those are not sent until the next commit, as a crash would undo it.
func (r *Core) Withhold(s *Session) {
	if p := s.Persistent; !p.withholding {
		p.sendable, p.withholding = min(p.sendable, s.LastSerial()), true
		r.commits.next.Withheld = append(r.commits.next.Withheld, s)
		r.RequestCommit()
	}
}

// RequestCommit signals CommitDue.
func (r *Core) RequestCommit() { r.commits.due.Raise() }

// CommitDue holds a signal when the keeper should commit. It needs no lock.
func (r *Core) CommitDue() <-chan struct{} { return r.commits.due }

// BeginCommit returns what waits for a commit. The last one must have ended.
func (r *Core) BeginCommit() Commit {
	c := r.commits.next
	c.ticket, r.commits.next = r.commits.open, Commit{}
	r.commits.open++
	for _, s := range c.Changed {
		s.Persistent.changed = false
	}
	for _, s := range c.Withheld {
		c.through, s.Persistent.withholding = append(c.through, s.LastSerial()), false
	}
	select {
	case <-r.commits.due: // c is all that it stood for
	default:
	}
	return c
}

// EndCommit notes that c is stored. It yields the lock.
func (r *Core) EndCommit(c Commit) {
	r.commits.committed.Store(uint64(c.ticket))
	for i, s := range c.Withheld {
		p := s.Persistent
		if p.sendable = c.through[i]; !p.withholding {
			p.sendable = never
		}
		s.Wake()
		r.Yield(1)
	}
	r.wake(c.waiting)
}

// FailCommit notes that c is not stored, and that the next commit must make up for
// it. Those who needed it are closed for r.Failure, so that none is left guessing.
// It yields the lock.
func (r *Core) FailCommit(now Instant, c Commit) {
	for _, s := range c.Withheld {
		r.Withhold(s)
	}
	for _, conn := range c.waiting {
		if ts := &conn.tickets; uint64(ts.required) <= r.commits.committed.Load() {
			ts.waived.Store(uint64(c.ticket))
		} else if conn.Closed() == nil {
			r.Close(now, conn, r.Failure)
		}
		r.Yield(1)
	}
	r.wake(c.waiting)
}

// VoidCommits forgets the commit under way, if any, and the next. Their tickets never settle.
func (r *Core) VoidCommits(current Commit) {
	next := r.BeginCommit()
	for _, c := range append(next.waiting, current.waiting...) {
		r.hold(c, Ticket(r.commits.committed.Load()+1))
	}
	r.commits.voided = next.ticket
}

// wake tells all who waited for a commit, or for the room that it took, that it is over.
func (r *Core) wake(waiting []*Conn) {
	for _, c := range waiting {
		c.waker.Wake()
		r.Yield(1)
	}
	if r.Unblock(); len(r.replays.running) > 0 {
		r.deferred.due.Raise()
	}
}
