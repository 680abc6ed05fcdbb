package shared

import (
	"context"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// Stored is what the shared state holds under a name.
type Stored struct {
	Record  codec.Session
	Filters []codec.Span
	Will    []byte
	Direct  []codec.Direct // in order of position
}

// offer is a session that has been claimed for the hello of that number.
type offer struct {
	claim uint64
	*Stored
}

// Claim implements route.Keeper.
func (k *Keeper) Claim(hello *route.Hello) func(context.Context) error {
	if hello.Name == "" {
		return nil
	}
	failure := k.r.Failure
	return func(ctx context.Context) error {
		if failure != nil {
			return failure
		}
		return k.claim(ctx, hello)
	}
}

// Offer lets hello Connect to what is stored under its name, which is this broker's
// now. The log must have arrived as far as the claim.
func (k *Keeper) Offer(hello *route.Hello, stored *Stored) {
	k.r.Lock()
	defer k.r.Unlock()
	k.claims++
	k.offers[hello.Name], hello.Claim = offer{k.claims, stored}, k.claims
}

// Evict makes way for a client that comes with stream, or if why is not nil, ends
// the name's connection for that reason. The next commit gives the session up.
func (k *Keeper) Evict(now time.Time, name string, stream uint64, why *route.Refusal) {
	at := k.lock(now)
	defer k.r.Unlock()
	delete(k.offers, name)
	if s := k.r.Session(name); s != nil && why != nil {
		k.r.Close(at, s.Conn, why)
	}
	k.r.TakeOver(at, name, stream)
}

// Connected reports whether the name has a connection to this broker.
func (k *Keeper) Connected(name string) bool {
	k.r.Lock()
	defer k.r.Unlock()
	return k.r.Session(name) != nil
}

// OpenSession implements route.Keeper.
func (k *Keeper) OpenSession(now route.Instant, hello *route.Hello, conn *route.Conn) (*route.Session, *route.Refusal) {
	r := k.r
	if hello.Name == "" {
		if r.Failure != nil {
			return nil, r.Failure
		}
		c := k.newCursor(&route.Session{User: hello.User()})
		r.AddSession(c.Session)
		return c.Session, nil
	}
	offer, found := k.offers[hello.Name]
	if !found || offer.claim != hello.Claim {
		// Not TakenOver, which is final: the offer may only have lapsed.
		return nil, route.Refuse(route.Unavailable, "the name %.80q was claimed again while this client connected", hello.Name)
	}
	delete(k.offers, hello.Name)
	c := k.restore(hello.Name, offer.Stored)
	if conn.Present = c.kept() && hello.Resumes(c.User) && !Passed(Ends(&offer.Record), k.wall(now)); !conn.Present {
		c = k.startAfresh(c, hello)
	}
	if r.AddSession(c.Session); c.id != 0 {
		k.cursors[c.id] = c
	}
	for _, sp := range c.open {
		r.RestoreFilter(c.Session, sp.Filter, sp.Options)
		k.setPresence(c, sp, codec.Present)
	}
	r.DropForbiddenFilters(now, c.Session)
	if w, err := codec.ParseWill(offer.Will); err == nil && w.OwedOnReturn(now+k.skew, conn.Present) {
		r.PublishStoredWill(now, c.Session, w.User, &w.Will)
	}
	k.StoreWill(c.Session, nil, 0)
	if conn.Present {
		k.resumed = append(k.resumed, c)
		k.news.Raise()
	}
	r.Await(conn)
	return c.Session, nil
}

// Ends returns when an absent session has been away for as long as its client asked for, or zero.
func Ends(record *codec.Session) time.Time {
	switch {
	case record.Expiry == route.Momentary:
		return time.UnixMilli(1)
	case record.Expiry == 0 || record.Left.IsZero():
		return time.Time{}
	}
	return record.Left.Add(record.Expiry)
}

// Passed reports that a time is set, and not after now.
func Passed(t, now time.Time) bool { return !t.IsZero() && !t.After(now) }

// restore builds the session that was stored. The router does not know it yet.
func (k *Keeper) restore(name string, stored *Stored) *cursor {
	record := stored.Record
	record.Name = name
	c := k.newCursor(record.Load(k.r))
	if c.willDelay, c.hasFilters = record.WillDelay, record.HasFilters; !record.Persistent() {
		return c
	}
	if !record.WillDue.IsZero() {
		c.willDue = route.Instant(record.WillDue.UnixMilli())
	}
	if record.Offered == codec.Unknown {
		c.unsure = k.head
	} else {
		c.Offered = record.Offered
	}
	c.position, c.through, c.lastDirect = record.Position, record.Through, record.LastDirect
	c.behind, c.loaded, c.lastMissed = true, max(c.through, c.position.Seq), codec.Unknown
	k.restoreDirect(c, stored.Direct)
	for _, sp := range stored.Filters {
		c.addSpan(sp)
	}
	return c
}

// startAfresh discards all of a stored session but how far its user's stream had come.
func (k *Keeper) startAfresh(old *cursor, hello *route.Hello) *cursor {
	if old.kept() && old.hasFilters {
		k.r.Logger.Warn("dropped a session, with any backlog that it had", "client", old.Name)
	}
	k.discard(old)
	s := &route.Session{Name: hello.Name, User: hello.User()}
	if s.User == old.User {
		s.Stream, s.Accepted = old.Stream, old.Accepted
	}
	if hello.Persistent {
		s.Persistent = k.r.NewPersistent(0)
	}
	c := k.newCursor(s)
	c.willDelay, c.hasFilters, c.filtersChanged, c.update = old.willDelay, old.hasFilters, true, old.update
	return c
}

// discard takes a session out of its groups, and deletes what it has stored beside its record.
func (k *Keeper) discard(c *cursor) {
	if k.setPresenceInAll(c, codec.Left); c.kept() {
		for _, d := range c.direct {
			c.spent = append(c.spent, d.Key)
		}
		if len(c.spent) > directPerCommit {
			c.update.Purge, c.spent = c.Persistent.ID, nil
		}
		c.deleteSpent()
		c.discarded, c.filtersChanged = true, true
	}
	k.chargeDirect(c, -c.directBytes)
}

// CloseSession implements route.Keeper.
func (k *Keeper) CloseSession(now route.Instant, s *route.Session, why route.Reason, keep bool) {
	c := cursorOf(s)
	if s.LosesRest(why) {
		s.Lost += c.missed
		k.r.Stats.Lost += c.missed
	}
	if keep {
		k.setPresenceInAll(c, codec.Away)
	} else {
		if left := uint64(s.Queue.Len()) + c.missed; s.Persistent != nil && left > 0 {
			k.r.Stats.Lost += left
			k.r.Logger.Warn("dropped a session's backlog", "client", s.Name, "messages", left)
		}
		k.discard(c)
	}
	delete(k.cursors, c.id)
	// A client that was cut off may come back to ask what was accepted.
	k.release(c, k.wall(now), why != route.Goodbye && s.Stream != 0 && s.Accepted != 0)
	k.r.RemoveSession(now, s)
}

// release has a session's last changes written, and its name left free.
func (k *Keeper) release(c *cursor, left time.Time, remember bool) {
	c.rewrite = true
	u := k.takeUpdate(c, left)
	if u.Release = true; !c.kept() && c.willDelay == 0 && !remember {
		u.Record.Value = nil
	}
	if u.Record.Changed || len(u.Messages)+len(u.Members) > 0 {
		k.finished = append(k.finished, u)
		k.r.RequestCommit()
	}
	k.chargeDirect(c, -c.directBytes)
	c.gone, c.direct = true, nil
}

// StoreWill implements route.Keeper.
func (k *Keeper) StoreWill(s *route.Session, w *route.Will, keepAlive time.Duration) {
	c := cursorOf(s)
	if w != nil {
		stored := codec.Will{User: s.User, Will: *w, KeepAlive: keepAlive}
		stored.Due = shift(w.Due, k.skew)
		c.update.Will, c.willDelay, c.willDue = Part{true, stored.Append(nil)}, w.Wait(keepAlive), stored.Due
	} else if c.willDelay != 0 {
		c.update.Will, c.willDelay, c.willDue = Part{Changed: true}, 0, 0
	}
	if k.rewrite(c); s.Conn != nil {
		k.r.Await(s.Conn)
	}
}
