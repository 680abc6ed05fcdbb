package shared

import (
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

const (
	// spareWrites is kept, of those that an Update stores together, for a will and the session's parts.
	spareWrites = 8
	maxNames    = 900
	maxBytes    = 4 << 20
	// MaxExcept bounds the bytes in a Message's Except.
	MaxExcept = 8 << 10
)

// Update is what one session has to write, in this order.
type Update struct {
	Name   string
	Direct []DirectWrite
	// Members that are Present are written after the next part, and others before it. So
	// the log never has a member that its session does not know of, or that another
	// broker may have by now.
	Members map[MemberKey]codec.Member

	// These are stored together or not at all, so that the record says exactly
	// which of the client's messages are in the log.
	Messages              []Message
	Filters, Will, Record Part
	Release               bool // the record no longer names this broker as its owner

	Deleted []DirectWrite
	Purge   uint64 // the ID of a session whose direct messages all go, or 0

	// Due is when an absent session needs a Visit, for its delayed will or its own expiry.
	Due time.Time
}

// Part is one of the values under a name. A nil Value deletes it.
type Part struct {
	Changed bool
	Value   []byte
}

// DirectWrite stores or deletes a direct message of the session with that ID.
type DirectWrite struct {
	ID, Key uint64
	Value   []byte
}

// Commit is all that has changed since the last one, and who waits for it.
type Commit struct {
	Updates []Update

	commit route.Commit
	bytes  int64
	asked  []request
}

// CheckPublish implements route.Keeper.
func (k *Keeper) CheckPublish(s *route.Session, p *route.Publication, _ []route.Target) error {
	c, names, size := cursorOf(s), p.Except(), -1
	for _, name := range names {
		size += 1 + len(name)
	}
	if len(names) > maxNames || size > MaxExcept {
		return route.Refuse(route.TooLarge, "one message can have at most %d names, of %d bytes together", maxNames, MaxExcept)
	}
	if k.r.Failure != nil || c.writes+max(len(names), 1) > k.maxWrites || c.bytes >= maxBytes || k.pendingBytes >= k.r.Limits.Memory/16 {
		return route.ErrBusy
	}
	return k.checkLedger(s, p)
}

// Publish implements route.Keeper.
func (k *Keeper) Publish(_ route.Instant, s *route.Session, m *queue.Message, p *route.Publication, _ []route.Target) bool {
	c := cursorOf(s)
	extras := m.Extras()
	message := Message{
		Topic: m.Topic.Name, Payload: slices.Clone(m.Payload()), Properties: slices.Clone(extras.Properties), QoS: m.QoS,
		Retain: p.Retain, Made: k.wall(m.Made), Expires: k.wall(extras.Expires), Except: slices.Clone(p.Except()),
	}
	if c.noLocal {
		message.Origin = k.identify(c)
	}
	if c.writes++; p.Retain {
		message.User = s.User
		c.writes++
	}
	if p.Retain && k.ledgerKnown { // so that a burst cannot outrun the ledger
		k.r.ChargeRetained(m.Topic.Name, s.User, min(len(m.Payload()), 1)*m.Size(), extras.Expires)
	}
	c.update.Messages = append(c.update.Messages, message)
	c.bytes += int64(m.Cost())
	k.pendingBytes += int64(m.Cost())
	c.rewrite = c.rewrite || s.Stream != 0
	k.mark(c)
	return true
}

// ExpireRetained has nothing to do, as the router retains none of the clients' messages.
func (*Keeper) ExpireRetained(string) {}

func (k *Keeper) mark(c *cursor) {
	if !c.dirty {
		c.dirty = true
		k.dirty = append(k.dirty, c)
		k.r.RequestCommit()
	}
}

// rewrite has the session's record written with the next commit.
func (k *Keeper) rewrite(c *cursor) {
	c.rewrite = true
	k.mark(c)
}

// takeUpdate returns what c has to write. left is zero while it is connected.
func (k *Keeper) takeUpdate(c *cursor, left time.Time) Update {
	c.deleteSpent()
	u := c.update
	if u.Name = c.Name; c.Name != "" && c.rewrite {
		c.through = k.doneThrough(c)
		if c.filtersChanged {
			had := c.hasFilters
			if c.hasFilters = c.kept() && len(c.open)+len(c.ended) > 0; c.hasFilters {
				u.Filters.Value = codec.AppendSpans(nil, c.spans())
			}
			u.Filters.Changed, c.filtersChanged = had || c.hasFilters, false
		}
		record := c.record(left)
		if u.Record, u.Due = (Part{true, record.AppendShared(nil)}), record.WillDue; u.Due.IsZero() && !left.IsZero() && c.kept() {
			u.Due = Ends(record)
		}
	}
	for key := range u.Members {
		k.unheard[key.Filter]++
	}
	c.update, c.writes, c.bytes, c.dirty, c.rewrite = Update{}, 0, 0, false, false
	return u
}

func (c *cursor) record(left time.Time) *codec.Session {
	s := codec.SessionOf(c.Session)
	s.Left, s.WillDelay, s.HasFilters, s.HasDirect = left, c.willDelay, c.hasFilters, len(c.direct)+len(c.spent) > 0
	if c.willDue != 0 {
		s.WillDue = time.UnixMilli(int64(c.willDue))
	}
	s.Position, s.Through, s.LastDirect = c.position, c.through, c.lastDirect
	if left.IsZero() || c.behind && c.unsure > 0 {
		s.Offered = codec.Unknown
	}
	if c.discarded {
		s.ID = 0
	}
	return &s
}

// SealDue holds a signal when there is something to Seal.
func (k *Keeper) SealDue() <-chan struct{} { return k.r.CommitDue() }

// Seal returns the next commit. The last one must have been settled.
func (k *Keeper) Seal(now time.Time) Commit {
	k.lock(now)
	defer k.r.Unlock()
	next := Commit{Updates: k.finished, commit: k.r.BeginCommit(), bytes: k.pendingBytes, asked: k.asked}
	for _, s := range next.commit.Changed {
		c := cursorOf(s)
		if c.rewrite = true; !c.dirty {
			k.dirty = append(k.dirty, c)
		}
	}
	dirty := k.dirty
	k.dirty, k.finished, k.asked = nil, nil, nil
	for _, c := range dirty {
		if c.gone {
			continue
		}
		if next.Updates = append(next.Updates, k.takeUpdate(c, time.Time{})); len(c.spent) > 0 {
			k.rewrite(c)
		}
	}
	k.r.Unblock()
	return next
}

// Settle notes that c is stored, and that seq is the last entry that it made.
func (k *Keeper) Settle(c Commit, seq uint64) {
	k.r.Lock()
	defer k.r.Unlock()
	if k.pendingBytes -= c.bytes; c.bytes > 0 {
		k.posted = seq
	}
	for _, q := range c.asked {
		q.after = seq
		k.due = append(k.due, q)
		k.news.Raise()
	}
	k.r.EndCommit(c.commit)
}
