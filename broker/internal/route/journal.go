package route

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
)

// Ticket stands for everything that a connection had asked for at some moment.
type Ticket uint64

// journal collects changes while one commit runs, so that they share the next.
type journal struct {
	store   store.Store
	durable bool          // the store outlives the broker
	lazy    bool          // what nobody waits for starts no commit: see signalLater
	work    chan struct{} // holds a signal when Sync has something to do

	open      Ticket // what settles with the next commit
	committed atomic.Uint64
	failure   *Refusal

	entries      []store.Entry
	removals     []uint64
	state        map[string][]byte
	pendingBytes int64
	touched      []*session
	waiting      []*Conn
	owedTo       []*session // have a message that waits for the next commit

	sessions              map[uint64]*session // persistent ones, by backlog id
	lastSeq, committedSeq uint64
	logBytes              int64
	refills               []*session
	sweeping              bool
	sweptTo               uint64
}

func (j *journal) init(s store.Store) {
	j.store, j.durable, j.lazy = s, s != nil, s != nil
	if s == nil {
		j.store = store.NewMemory()
	}
	j.work = make(chan struct{}, 1)
	j.open = 1
	j.state = map[string][]byte{}
	j.sessions = map[uint64]*session{}
}

func (j *journal) signal() {
	select {
	case j.work <- struct{}{}:
	default:
	}
}

// signalLater is for a change that nobody waits for. A commit of its own would
// keep the next message waiting, so it goes with that one's, or at the next Tick.
// Such changes cannot pile up: each is for a message that was in a queue, and
// whatever puts more there signals.
func (j *journal) signalLater() {
	if !j.lazy {
		j.signal()
	}
}

// flush starts a commit if signalLater has put one off.
func (j *journal) flush() {
	if j.lazy && len(j.touched)+len(j.removals) > 0 {
		j.signal()
	}
}

// set changes a key with the next commit. A nil value deletes it.
func (j *journal) set(key string, value []byte) {
	if j.durable {
		j.state[key] = value
		j.pendingBytes += int64(len(key) + len(value))
		j.signal()
	}
}

// touch has a persistent session's record written with the next commit.
func (j *journal) touch(s *session) {
	if s.backlog != nil {
		j.touchLater(s)
		j.signal()
	}
}

// touchLater is touch for a change that nobody waits for.
func (j *journal) touchLater(s *session) {
	if b := s.backlog; b != nil && !b.touched {
		b.touched = true
		j.touched = append(j.touched, s)
		j.signalLater()
	}
}

// await makes the connection's ticket wait for the next commit.
func (j *journal) await(c *Conn) {
	if j.durable && c.Ticket() != j.open {
		c.ticket.Store(uint64(j.open))
		j.waiting = append(j.waiting, c)
		j.signal()
	}
}

// save makes the connection of a persistent session wait for its record.
func (r *Router) save(s *session) {
	if s.backlog != nil {
		r.journal.touch(s)
		r.journal.await(s.conn)
	}
}

// Ticket covers all that the connection has asked for so far. It is cheap, and
// never goes down.
func (c *Conn) Ticket() Ticket { return Ticket(c.ticket.Load()) }

// Settled reports that what the ticket covers is on disk, or needs none. Until
// then the client must not be told that it was accepted. If it is false, a Wake
// follows.
func (c *Conn) Settled(t Ticket) bool {
	if uint64(t) > c.router.journal.committed.Load() {
		return false
	}
	held := c.heldFrom.Load()
	return held == 0 || uint64(t) < held
}

// Inherit makes the connection's ticket cover one of an earlier connection. It
// returns false if what that one had accepted may have been thrown away since.
func (c *Conn) Inherit(t Ticket) bool {
	if !c.lock() {
		return false
	}
	defer c.unlock()
	if sh := c.router.shared; sh != nil && t <= sh.voided {
		return false
	}
	if !c.Settled(t) {
		c.router.journal.await(c)
	}
	return true
}

// commit is a batch on its way to the store, and who waits for it.
type commit struct {
	store.Batch
	ticket  Ticket
	lastSeq uint64
	bytes   int64
	waiting []*Conn
	owedTo  []*session
}

// Sync commits what has changed, and reads from the log what connected sessions
// need next. It blocks on the store, but not under the router's lock. Only one
// goroutine may call it.
func (r *Router) Sync(now time.Time) error {
	c := r.seal(r.clock.at(now))
	var err error
	if len(c.Append)+len(c.Remove)+len(c.State) > 0 {
		started := time.Now()
		err = r.journal.store.Commit(c.Batch)
		if r.config.OnCommit != nil && r.journal.durable {
			r.config.OnCommit(time.Since(started))
		}
	}
	if err != nil {
		r.fail(r.clock.at(now), c, err)
		return err
	}
	r.settle(c)
	if err = r.refill(r.clock.at(now)); err == nil {
		err = r.sweep()
	}
	return err
}

func (r *Router) seal(now instant) commit {
	r.mu.Lock()
	defer r.mu.Unlock()
	j := &r.journal
	for _, s := range j.touched {
		if s.backlog.touched = false; j.durable && j.sessions[s.backlog.id] == s {
			j.state[sessionKey(s.backlog.id)] = appendSession(nil, s)
		}
	}
	if j.durable && len(j.state)+len(j.entries) > 0 {
		j.state[clockKey] = appendClock(nil, now, j.lastSeq)
	}
	c := commit{ticket: j.open, lastSeq: j.lastSeq, bytes: j.pendingBytes, waiting: j.waiting, owedTo: j.owedTo}
	c.Append, c.Remove = j.entries, j.removals
	for _, key := range slices.Sorted(maps.Keys(j.state)) {
		c.State = append(c.State, store.Change{Key: key, Value: j.state[key]})
	}
	for _, s := range j.owedTo {
		s.backlog.awaitsCommit = false
	}
	clear(j.state)
	j.entries, j.removals, j.touched, j.waiting, j.owedTo = nil, nil, nil, nil, nil
	j.open++
	select {
	case <-j.work: // this Sync does all that it stood for
	default:
	}
	return c
}

func (r *Router) settle(c commit) {
	r.mu.Lock()
	defer r.mu.Unlock()
	j := &r.journal
	if j.failure != nil {
		r.log.Info("the store works again")
	}
	j.committed.Store(uint64(c.ticket))
	j.committedSeq, j.failure = c.lastSeq, nil
	j.pendingBytes -= c.bytes
	for _, conn := range c.waiting {
		conn.waker.Wake()
	}
	for _, s := range c.owedTo {
		s.signal()
		r.wantRefill(s)
	}
	r.unblock()
}

// fail keeps the batch for another try, since memory already reflects it, and
// closes those who waited for it, so that none of them is left guessing.
func (r *Router) fail(now instant, c commit, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	j := &r.journal
	j.failure = Refuse(Storage, "the broker cannot store messages: %v", err)
	j.entries, j.removals = append(c.Append, j.entries...), append(c.Remove, j.removals...)
	for _, change := range c.State {
		if _, newer := j.state[change.Key]; !newer {
			j.state[change.Key] = change.Value
		}
	}
	for _, s := range c.owedTo {
		j.signalAfterCommit(s)
	}
	for _, conn := range c.waiting {
		if conn.Closed() == nil {
			r.close(now, conn, j.failure)
		}
	}
	r.unblock()
	j.signal()
}
