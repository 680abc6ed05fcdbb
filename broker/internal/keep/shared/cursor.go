package shared

import (
	"maps"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// cursor is a session's view of the shared log. While the session keeps up,
// messages go to its queue as they arrive. Once the queue is full it is behind,
// and reads the log again from where it stopped, so it holds no other broker back.
type cursor struct {
	*route.Session
	id         uint64         // 0 until the log must name it, unless it is persistent
	position   queue.Position // of the last message acknowledged
	through    uint64         // the stored session needs no entry up to this one
	loaded     uint64         // while behind, the last entry that was considered
	missed     uint64         // messages that arrived while it was behind
	lastMissed uint64         // it is owed no entry after this one that has arrived; Unknown until its filters are followed
	unsure     uint64         // entries up to this one may have been sent by a broker that died

	open        map[string]codec.Span // its filters
	ended       []codec.Span          // those that still apply to entries that it needs, oldest first
	filterBytes int                   // with those that are asked for
	fetch       *Fetch                // that some of its subscriptions wait for

	direct       []codec.Direct // in order, until they are queued or, if stored, acknowledged
	queuedDirect int
	directBytes  int64    // of those that are not queued
	spent        []uint64 // the keys of acknowledged ones that are yet to be deleted
	lastDirect   uint64

	update    Update // collects what the next commit writes
	writes    int    // how many its messages make
	bytes     int64
	willDelay time.Duration
	willDue   route.Instant // by the wall clock

	behind, awaitsRefill, nearHead             bool
	dirty, rewrite, filtersChanged, hasFilters bool
	discarded, gone, noLocal                   bool
}

func (k *Keeper) newCursor(s *route.Session) *cursor {
	c := &cursor{Session: s, through: k.head}
	if s.Backlog = c; s.Persistent != nil {
		c.id, s.Persistent.Unfiltered = s.Persistent.ID, true
	}
	return c
}

func cursorOf(s *route.Session) *cursor { return s.Backlog.(*cursor) }

// Size is nothing, since the log's history bounds what a session is owed.
func (*cursor) Size() (int, int64) { return 0, 0 }

func (c *cursor) Behind() bool { return c.behind }

// kept reports whether the session is stored for its client's return.
func (c *cursor) kept() bool { return c.Persistent != nil && !c.discarded }

// spanCost is no less than what sp takes in the stored value.
func spanCost(sp codec.Span) int {
	if sp.Options == (route.Options{QoS: sp.QoS}) {
		return len(sp.Filter) + 24
	}
	return len(sp.Filter) + 44
}

func (c *cursor) addSpan(sp codec.Span) {
	c.filterBytes += spanCost(sp)
	c.noLocal = c.noLocal || sp.NoLocal
	switch {
	case sp.Until != codec.Unknown:
		c.ended = append(c.ended, sp)
	case c.open == nil:
		c.open = map[string]codec.Span{sp.Filter: sp}
	default:
		c.open[sp.Filter] = sp
	}
}

// spans returns every filter that has taken effect, past ones included.
func (c *cursor) spans() []codec.Span {
	return slices.AppendSeq(slices.Clone(c.ended), maps.Values(c.open))
}

// doneThrough returns the entry up to which c will never read the log again, and
// forgets the filters that had ended by then.
func (k *Keeper) doneThrough(c *cursor) uint64 {
	done := k.head
	if c.behind {
		done = c.loaded
	}
	if c.kept() && c.Queue.Len() > 0 {
		done = min(done, c.Queue.At(0).Message.Seq-1)
	}
	done = max(done, c.through)
	for ; len(c.ended) > 0 && c.ended[0].Until <= done; c.ended = c.ended[1:] {
		c.filterBytes -= spanCost(c.ended[0])
	}
	return done
}

// renumber comes before a change that gives later messages other serials.
func (k *Keeper) renumber(c *cursor) {
	if c.kept() {
		k.r.Withhold(c.Session)
		k.rewrite(c)
	}
}

func (k *Keeper) push(now route.Instant, c *cursor, e queue.Entry) {
	if k.r.Push(now, c.Session, e); c.Persistent != nil && e.Message.Seq <= c.unsure {
		c.Persistent.Restored = c.LastSerial()
	}
}

// Acknowledge implements route.Keeper.
func (k *Keeper) Acknowledge(_ route.Instant, s *route.Session, serial uint64) {
	c := cursorOf(s)
	for s.Queue.Acknowledges(serial) {
		if s.Persistent != nil {
			c.position = s.Queue.At(0).Message.Position
			c.acknowledgeDirect()
			k.rewrite(c) // at once, since that is where another broker would resume
		}
		s.Queue.Pop(&k.r.Pool)
	}
	k.refill(c)
}
