package route

import (
	"fmt"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
)

const (
	// cachedBytes is how much of its backlog a connected session has in memory.
	cachedBytes = 2 << 20
	// A read of the log ends after this much, so that commits get their turn.
	readBytes   = 1 << 20
	readEntries = 16 << 10
)

// backlog is a persistent session's view of the log, which holds each message
// once, with a list of the sessions that it is owed to. The session's queue
// caches the start of its backlog.
type backlog struct {
	id       uint64
	position uint64 // the last entry that the session acknowledged
	loaded   uint64 // the last entry that was considered for the queue
	count    int
	bytes    int64
	received map[uint64]bool // QoS 2 serials that the client has, and has not completed
	restored uint64          // serials up to this one may have been sent before a restart
	handled  uint64          // the last serial that the client is done with, which may not be loaded yet
	leftAt   instant

	touched, awaitsCommit, awaitsRefill bool
}

// debt says that a session is owed a message, and how.
type debt struct {
	backlog  uint64
	qos      uint8
	retained bool
}

// stored is a message's place in the log.
type stored struct {
	seq  uint64
	owed []debt
	// In a shared log, where nobody is owed: see place and cursor.
	aside, key uint64
}

// owe adds a message to a backlog. The caller appends it to the log.
func (r *Router) owe(now instant, s *session, e entry) {
	b := s.backlog
	if s.conn != nil && s.entries.Len() == b.count && s.bytes < cachedBytes {
		r.enqueue(now, s, e)
		b.loaded = r.journal.lastSeq + 1
	} else if s.entries.Len() == b.count {
		b.loaded = r.journal.lastSeq // spares a refill the entries of others
	}
	b.count++
	b.bytes += int64(e.message.cost())
	if s.conn != nil {
		r.journal.signalAfterCommit(s)
	}
}

func (j *journal) signalAfterCommit(s *session) {
	if !s.backlog.awaitsCommit {
		s.backlog.awaitsCommit = true
		j.owedTo = append(j.owedTo, s)
	}
}

func (r *Router) appendToLog(m *message, owed []debt) {
	j := &r.journal
	j.lastSeq++
	m.stored = &stored{seq: j.lastSeq, owed: owed}
	j.entries = append(j.entries, store.Entry{Seq: j.lastSeq, Data: encodeLogEntry(m, owed)})
	j.pendingBytes += int64(m.cost())
	j.logBytes += int64(m.cost())
	j.signal()
}

// repay takes the message that s just acknowledged out of its backlog.
func (r *Router) repay(s *session, m *message) {
	b := s.backlog
	b.position = m.stored.seq
	b.count--
	b.bytes -= int64(m.cost())
	delete(b.received, s.acked)
	r.journal.removeIfRepaid(m.stored, m.cost())
}

func (j *journal) removeIfRepaid(entry *stored, cost int) {
	// Dropping each settled debt keeps a wide fan-out linear.
	for ; len(entry.owed) > 0; entry.owed = entry.owed[1:] {
		if j.debtor(entry.owed[0], entry.seq) != nil {
			return
		}
	}
	j.removals = append(j.removals, entry.seq)
	j.logBytes -= int64(cost)
	j.signalLater()
}

// debtor returns the session that still waits for the entry at seq, or nil.
func (j *journal) debtor(d debt, seq uint64) *session {
	if s := j.sessions[d.backlog]; s != nil && s.backlog.position < seq {
		return s
	}
	return nil
}

// shelve leaves the whole backlog of a session that has gone to the log.
func (r *Router) shelve(now instant, s *session) {
	b := s.backlog
	if s.entries.Len() > 0 {
		b.loaded = s.entries.At(0).message.stored.seq - 1
	}
	b.leftAt = now
	r.emptyQueue(s)
	r.journal.flush() // a client that starts afresh could not tell a repeat
}

func (r *Router) abandonBacklog(s *session) {
	j, b := &r.journal, s.backlog
	delete(j.sessions, b.id)
	j.set(sessionKey(b.id), nil)
	if b.count == 0 {
		return
	}
	r.stats.Lost += uint64(b.count)
	r.log.Warn("dropped a session's backlog", "client", s.name, "messages", b.count)
	if !j.sweeping || b.position < j.sweptTo {
		j.sweeping, j.sweptTo = true, b.position
	}
	j.signal()
}

// mayCache keeps backlogs that are read together from crowding publishers out of
// memory. Each session can always have its next message.
func (r *Router) mayCache(s *session) bool {
	return s.entries.Len() == 0 || r.budget.queued < r.queueRoom()/2
}

func (r *Router) wantRefill(s *session) {
	if j, b := &r.journal, s.backlog; !b.awaitsRefill && s.conn != nil && s.entries.Len() < b.count &&
		s.bytes < cachedBytes/2 && b.loaded < j.committedSeq && r.mayCache(s) {
		b.awaitsRefill = true
		j.refills = append(j.refills, s)
		j.signal()
	}
}

// readLog returns some of the entries that follow after. None means the end.
func (j *journal) readLog(after uint64) (entries []logEntry, err error) {
	size := 0
	readErr := j.store.Read(after, func(e store.Entry) bool {
		var entry logEntry
		if entry, err = decodeLogEntry(e); err != nil {
			return false
		}
		entries = append(entries, entry)
		size += len(e.Data)
		return size < readBytes && len(entries) < readEntries
	})
	if readErr != nil {
		err = readErr
	}
	if err != nil {
		return nil, fmt.Errorf("reading the log after entry %d: %w", after, err)
	}
	return entries, nil
}

// refill reads the next part of each backlog that a connection is running out of.
func (r *Router) refill(now instant) (failure error) {
	j := &r.journal
	r.mu.Lock()
	defer r.mu.Unlock()
	sessions := j.refills
	j.refills = nil
	for _, s := range sessions {
		conn, after := s.conn, s.backlog.loaded
		r.mu.Unlock()
		entries, err := j.readLog(after)
		r.mu.Lock()
		s.backlog.awaitsRefill = false
		switch {
		case conn == nil || s.conn != conn || s.backlog.loaded != after:
		case err != nil:
			failure = err
			r.close(now, conn, Refuse(Storage, "the broker cannot read the session's backlog: %v", err))
		default:
			r.load(now, s, entries)
		}
		r.wantRefill(s)
	}
	return failure
}

func (r *Router) load(now instant, s *session, entries []logEntry) {
	b := s.backlog
	if len(entries) == 0 {
		b.loaded = max(b.loaded, r.journal.committedSeq)
	}
	for _, e := range entries {
		if !r.mayCache(s) {
			break
		}
		b.loaded = e.seq
		for _, d := range e.owed {
			if d.backlog == b.id {
				m := r.newMessage(r.topicNamed(e.topic), e.payload, 0, e.qos, e.made)
				m.stored = &stored{seq: e.seq, owed: e.owed}
				r.enqueue(now, s, entry{message: m, qos: d.qos, retained: d.retained})
				r.drop(m)
			}
		}
	}
	s.signal()
}

// sweep removes some of the entries that only abandoned backlogs were owed.
func (r *Router) sweep() error {
	j := &r.journal
	r.mu.Lock()
	defer r.mu.Unlock()
	if !j.sweeping {
		return nil
	}
	after := j.sweptTo
	r.mu.Unlock()
	entries, err := j.readLog(after)
	r.mu.Lock()
	if err != nil || j.sweptTo != after {
		return err
	}
	// What was repaid since the last commit is still in the log.
	removed := make(map[uint64]bool, len(j.removals))
	for _, seq := range j.removals {
		removed[seq] = true
	}
	for _, e := range entries {
		if j.sweptTo = e.seq; !removed[e.seq] {
			j.removeIfRepaid(&e.stored, e.cost())
		}
	}
	if j.sweeping = len(entries) > 0 || j.committedSeq < j.lastSeq; j.sweeping {
		j.signal()
	}
	return nil
}
