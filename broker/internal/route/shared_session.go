package route

import (
	"context"
	"errors"
	"time"
)

// Kept is what the shared state holds under a name. Record.Parts says which of
// the others there are.
type Kept struct {
	Record  Record
	Filters []byte
	Will    []byte
	Asides  [][]byte
}

// User returns whose the session is that hello asks for.
func (hello *Hello) User() string { return hello.user }

// NameOfAnother is the refusal of a name that another user has.
func NameOfAnother(name string) *Refusal {
	return Refuse(Denied, "the name %.80q belongs to another user's session", name)
}

func (sh *Shared) admit(ctx context.Context, hello *Hello) *Refusal {
	if refusal := sh.vet(hello); refusal != nil {
		return refusal
	}
	if err := sh.claim(ctx, hello); err != nil {
		return AsRefusal(err, Unavailable)
	}
	return nil
}

// vet refuses a hello before it can cost another connection its name.
func (sh *Shared) vet(hello *Hello) *Refusal {
	r := sh.r
	r.mu.Lock()
	defer r.mu.Unlock()
	user, rights, refusal := r.identify(hello)
	if refusal == nil {
		refusal = r.checkHello(hello, user, rights)
	}
	if hello.user = user; refusal == nil {
		refusal = r.journal.failure
	}
	return refusal
}

// Offer lets hello Connect to what is kept under its name, which is this broker's
// now. The log must have arrived as far as the claim.
func (sh *Shared) Offer(hello *Hello, kept *Kept) {
	sh.r.mu.Lock()
	defer sh.unlock()
	sh.offers[hello.Name], hello.offer = kept, kept
}

// Evict makes way for a client that comes with stream, or if why is not nil, ends
// the name's connection for that reason. The next commit gives the session up.
func (sh *Shared) Evict(now time.Time, name string, stream uint64, why *Refusal) {
	at := sh.lock(now)
	defer sh.unlock()
	delete(sh.offers, name)
	if s := sh.r.named[name]; s != nil && why != nil {
		sh.r.close(at, s.conn, why)
	}
	sh.r.takeOver(at, name, stream)
}

// Connected reports whether the name has a connection to this broker.
func (sh *Shared) Connected(name string) bool {
	sh.r.mu.Lock()
	defer sh.unlock()
	return sh.r.named[name] != nil
}

func (sh *Shared) open(now instant, hello *Hello, user string, c *Conn) (*session, *Refusal) {
	r, kept := sh.r, hello.offer
	if hello.Name == "" {
		if r.journal.failure != nil {
			return nil, r.journal.failure
		}
		s := &session{user: user, cursor: newCursor(sh.head)}
		r.addSession(s)
		return s, nil
	}
	if kept == nil || sh.offers[hello.Name] != kept {
		// Not TakenOver, which is final: the offer may only have lapsed.
		return nil, Refuse(Unavailable, "the name %.80q was claimed again while this client connected", hello.Name)
	}
	delete(sh.offers, hello.Name)
	s, err := sh.revive(now, hello.Name, kept)
	if err != nil {
		return nil, Refuse(Storage, "the stored session %.80q cannot be read: %v", hello.Name, err)
	}
	if c.Present = s.backlog != nil && hello.Persistent; !c.Present {
		sh.startAfresh(s, user)
		if hello.Persistent {
			s.backlog = &backlog{id: r.config.Random() | 1}
		}
	}
	r.addSession(s)
	sh.resubscribe(now, s)
	sh.storeWill(s, nil, 0) // the client is back in time
	r.journal.await(c)
	return s, nil
}

// revive builds the session that was kept. All its filters are among its spans.
func (sh *Shared) revive(now instant, name string, kept *Kept) (*session, error) {
	rec := &kept.Record
	s := &session{name: name, user: rec.User, stream: rec.stream, accepted: rec.accepted, cursor: newCursor(sh.head)}
	k := s.cursor
	k.patience, k.hasFilters = rec.Patience, rec.Parts.Filters
	if !rec.Persistent() {
		return s, nil
	}
	s.backlog = &backlog{id: rec.Backlog, received: rec.received}
	s.acked, s.offered, s.lost, s.once = rec.acked, rec.acked, rec.lost, rec.once
	if rec.offered == unknown {
		k.unsure = sh.head
	} else {
		s.offered = rec.offered
	}
	k.position, k.through, k.lastAside = rec.position, rec.Through, rec.lastAside
	k.behind, k.loaded = true, max(k.through, k.position.seq)
	spans, err := parseSpans(kept.Filters, rec.Parts.Filters)
	if err = errors.Join(err, sh.reviveAsides(now, s, kept.Asides)); err != nil {
		sh.dropAsides(s)
		return nil, err
	}
	for _, sp := range spans {
		k.addSpan(sp)
	}
	return s, nil
}

// startAfresh discards all of a revived session but how far its user's stream had come.
func (sh *Shared) startAfresh(s *session, user string) {
	old := s.cursor
	if s.backlog != nil {
		sh.discard(s)
	}
	sh.dropAsides(s)
	fresh := session{name: s.name, user: user, cursor: newCursor(sh.head)}
	if s.user == user {
		fresh.stream, fresh.accepted = s.stream, s.accepted
	}
	*s = fresh
	k := s.cursor
	k.patience, k.hasFilters, k.filtersChanged, k.update = old.patience, old.hasFilters, true, old.update
	sh.mark(s)
}

// resubscribe puts the filters in force that a resumed session still may have.
func (sh *Shared) resubscribe(now instant, s *session) {
	r, k := sh.r, s.cursor
	spans := k.spans
	k.spans, k.filterBytes = nil, 0
	for _, sp := range spans {
		if sp.until != unknown {
			k.addSpan(sp)
			continue
		}
		r.subscribe(s, sp.filter, sp.qos)
		s.subscriptions[sp.filter].from = sp.from
		k.filterBytes += spanCost(sp.filter)
	}
	if s.rights = r.rightsOf(s.user); s.rights != nil {
		r.dropForbiddenFilters(now, s)
	}
}

func (sh *Shared) shut(now instant, c *Conn, will *Will) {
	r, s, why := sh.r, c.session, c.Closed().Reason
	if why != Shutdown {
		r.setWill(c, nil)
	}
	if will != nil && !why.orderly() {
		r.publishWill(now, s, will)
	}
	if s.backlog == nil && why != Goodbye {
		c.untold += s.cursor.missed
		r.stats.Lost += s.cursor.missed
	}
	if c.discarded && s.backlog != nil {
		sh.discard(s)
	}
	// A client that was cut off may come back to ask what was accepted.
	sh.giveUp(s, sh.wallTime(now), why != Goodbye && s.stream != 0 && s.accepted != 0)
	r.removeSession(now, s)
}

// discard deletes what a persistent session has stored beside its record.
func (sh *Shared) discard(s *session) {
	for i := range s.entries.Len() {
		sh.unstoreAside(s, s.entries.At(i).message)
	}
	for _, e := range s.cursor.waiting {
		sh.unstoreAside(s, e.message)
	}
	delete(sh.r.journal.sessions, s.backlog.id)
	s.backlog, s.cursor.filtersChanged = nil, true
}

// giveUp has a session's last changes written, and its name left free.
func (sh *Shared) giveUp(s *session, left time.Time, remember bool) {
	k := s.cursor
	k.rewrite = true
	u := sh.takeUpdate(s, left)
	if u.Release = true; s.backlog == nil && k.patience == 0 && !remember {
		u.Record.Value = nil
	}
	if u.Record.Changed || len(u.Messages) > 0 {
		sh.finished = append(sh.finished, u)
		sh.r.journal.signal()
	}
	sh.dropAsides(s)
	if s.backlog != nil {
		delete(sh.r.journal.sessions, s.backlog.id)
	}
	k.gone, s.backlog = true, nil
}

func (sh *Shared) keepWill(c *Conn, w *Will) {
	sh.storeWill(c.session, w, c.patience())
	sh.r.journal.await(c)
}

func (sh *Shared) storeWill(s *session, w *Will, keepAlive time.Duration) {
	k := s.cursor
	if w != nil {
		k.update.Will, k.patience = Part{true, appendWill(nil, w, s.user, keepAlive)}, max(keepAlive*3/2, time.Millisecond)
	} else if k.patience != 0 {
		k.update.Will, k.patience = Part{Changed: true}, 0
	}
	sh.rewrite(s)
}
