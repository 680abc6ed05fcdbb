package route

import (
	"time"
)

// Visit is a broker's work on a session whose client is away. The name must be
// the broker's, until Close has been committed.
type Visit struct {
	// Gap is the part of the log that the session has yet to read.
	Gap *Gap

	sh      *Shared
	session *session
	kept    *Kept
}

// Visit begins a visit, which must be closed.
func (sh *Shared) Visit(now time.Time, name string, kept *Kept) (*Visit, error) {
	at := sh.lock(now)
	defer sh.unlock()
	s, err := sh.revive(at, name, kept)
	if err != nil {
		return nil, err
	}
	// Marked as dirty, and never listed: only Close writes.
	s.rights, s.cursor.dirty = sh.r.rightsOf(s.user), true
	g := &Gap{sh: sh, After: s.cursor.loaded, Through: sh.head}
	g.add(s)
	return &Visit{g, sh, s, kept}, nil
}

// PublishWill publishes the stored will, if there is one.
func (v *Visit) PublishWill(now time.Time) error {
	sh, s := v.sh, v.session
	at := sh.lock(now)
	defer sh.unlock()
	if s.cursor.patience == 0 {
		return nil
	}
	sh.storeWill(s, nil, 0)
	record := reader{rest: v.kept.Will}
	will, _, _ := record.will()
	if record.err == nil {
		sh.r.log.Warn("publishing the will of a client that did not return", "client", s.name)
		sh.r.publishWill(at, s, will)
	}
	return record.err
}

// Rescue is Gap.Fill for a part of the log that is about to go. The session keeps
// its messages as asides, as far as a queue has room, and loses the rest.
func (v *Visit) Rescue(now time.Time, messages []Message, through uint64) {
	sh, s, k := v.sh, v.session, v.session.cursor
	at := sh.lock(now)
	defer sh.unlock()
	owed := map[*session]uint8{}
	for i := range messages {
		m := &messages[i]
		if v.Gap.owed(m, owed); len(owed) == 0 {
			continue
		}
		if sh.pushAsides(at, s, m.Seq-1); s.bytes >= sh.r.limits.Queue {
			sh.r.lose(s, 1, "history")
			continue
		}
		e := entry{message: sh.adopt(at, m), qos: owed[s]}
		k.lastAside++
		sh.storeAside(s, e, k.lastAside)
		sh.push(at, s, e)
		sh.r.drop(e.message)
	}
	k.loaded = max(k.loaded, through)
	k.through = k.loaded
}

// Expire discards the session.
func (v *Visit) Expire() {
	sh, s := v.sh, v.session
	sh.r.mu.Lock()
	defer sh.unlock()
	if s.backlog != nil {
		sh.r.log.Warn("a persistent session expired", "client", s.name, "absent", sh.r.limits.Absence)
	}
	sh.startAfresh(s, s.user)
	s.accepted = 0
}

// Close has the next commit write what has changed, and leave the name free.
func (v *Visit) Close(now time.Time) {
	sh, s := v.sh, v.session
	sh.lock(now)
	defer sh.unlock()
	left := v.kept.Record.Left
	if left.IsZero() {
		left = now
	}
	sh.r.emptyQueue(s)
	sh.giveUp(s, left, s.accepted != 0)
}

// Advance readies this broker for the loss of the log up to the entry horizon,
// which must have arrived. The next commit stores how far each persistent session
// has come; those that have not come that far are for a Visit. Others that are so
// far behind are closed.
func (sh *Shared) Advance(now time.Time, horizon uint64) {
	at := sh.lock(now)
	defer sh.unlock()
	for _, s := range sh.r.allSessions() {
		if s.backlog != nil && s.cursor.through < horizon {
			sh.rewrite(s)
		} else if s.backlog == nil && sh.doneThrough(s) < horizon {
			sh.r.close(at, s.conn, BehindHistory())
		}
	}
}

// BehindHistory is why a connection ends that still needs what the log is losing.
func BehindHistory() *Refusal {
	return Refuse(TooSlow, "it fell behind the history that the brokers keep")
}
