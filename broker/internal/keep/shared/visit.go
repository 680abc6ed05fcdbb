package shared

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// Visit is a broker's work on a session whose client is away. The name must be
// the broker's, until Close has been committed.
type Visit struct {
	// Gap is the part of the log that the session has yet to read.
	Gap *Gap

	k      *Keeper
	cursor *cursor
	stored *Stored
	later  []codec.Direct // those that come after what Save has seen
	bytes  int            // of all that come before
}

// Visit begins a visit, which must be closed.
func (k *Keeper) Visit(name string, stored *Stored) *Visit {
	k.r.Lock()
	c := k.restore(name, stored)
	c.dirty = true // and never listed: only Close writes
	g := k.newGap(c)
	g.add(c)
	k.r.Unlock()
	g.buildIndex()
	return &Visit{Gap: g, k: k, cursor: c, stored: stored, later: c.direct}
}

// PublishWill publishes the stored will, if there is one.
func (v *Visit) PublishWill(now time.Time) error {
	at := v.k.lock(now)
	defer v.k.r.Unlock()
	if v.cursor.willDelay == 0 {
		return nil
	}
	w, err := codec.ParseWill(v.stored.Will)
	if err != nil {
		v.k.StoreWill(v.cursor.Session, nil, 0)
		return err
	}
	v.k.r.PublishStoredWill(at, v.cursor.Session, w.User, &w.Will)
	return nil
}

// Save is Gap.Fill for a part of the log that is about to go. The session keeps its
// messages as direct ones, as far as a queue has room, and loses the rest.
func (v *Visit) Save(now time.Time, messages []Message, through uint64) {
	k, c := v.k, v.cursor
	k.r.Lock()
	defer k.r.Unlock()
	recipients := map[*cursor]route.Target{}
	for i := range messages {
		m := &messages[i]
		for k.r.Yield(1); len(v.later) > 0 && v.later[0].Seq < m.Seq; v.later = v.later[1:] {
			v.bytes += v.later[0].Cost()
		}
		switch v.Gap.recipients(m, recipients); {
		case len(recipients) == 0:
		case v.bytes == 0 && Passed(m.Expires, now) && (min(m.QoS, recipients[c].QoS) < 2 || c.unsure == 0 && c.Offered <= c.Queue.Acked):
			// As if it were acknowledged, which keeps the serials. One that is in flight at QoS 2 must be finished.
			c.Queue.Acked, c.position = c.Queue.Acked+1, queue.Position{Seq: m.Seq}
			k.r.Stats.Expired++
		case v.bytes >= k.r.Limits.Queue:
			k.r.Lose(c.Session, 1, "history")
		default:
			v.bytes += m.stored().Cost()
			e := route.EntryFor(new(recipients[c]), &queue.Message{QoS: m.QoS}, m.Retain)
			k.addDirect(c, codec.Direct{Position: queue.Position{Seq: m.Seq}, Flags: codec.FlagsOf(e), IDs: e.IDs, Message: m.stored()})
		}
	}
	c.loaded = max(c.loaded, through)
	c.through = c.loaded
}

// Discard ends the session, at its expiry or because an operator has asked for it.
func (v *Visit) Discard(expired bool) {
	k, c := v.k, v.cursor
	k.r.Lock()
	defer k.r.Unlock()
	if c.kept() && expired {
		k.r.LogExpiry(c.Session)
	}
	k.discard(c)
	c.Accepted = 0
}

// Close has the next commit write what has changed, and leave the name free.
func (v *Visit) Close(now time.Time) {
	v.k.r.Lock()
	defer v.k.r.Unlock()
	left := v.stored.Record.Left
	if left.IsZero() {
		left = now
	}
	v.k.release(v.cursor, left, v.cursor.Accepted != 0)
}

// Advance readies this broker for the loss of the log up to the entry horizon,
// which must have arrived. The next commit stores how far each persistent session
// has come; those that have not come that far are for a Visit. Others that are so
// far behind are closed.
func (k *Keeper) Advance(now time.Time, horizon uint64) {
	at := k.lock(now)
	defer k.r.Unlock()
	for s := range k.r.Sessions() {
		if c := cursorOf(s); c.kept() && c.through < horizon {
			k.rewrite(c)
		} else if !c.kept() && k.doneThrough(c) < horizon {
			k.r.Close(at, s.Conn, BehindHistory())
		}
	}
}

// BehindHistory is why a connection ends that still needs what the log is losing.
func BehindHistory() *route.Refusal {
	return route.Refuse(route.TooSlow, "it fell behind the history that the brokers keep")
}
