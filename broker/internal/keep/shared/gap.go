package shared

import (
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	// These bound what several sessions ask of one read together.
	spansPerRead   = 2048
	filtersPerRead = 128
	// shortGap is how many entries may be read while new ones wait.
	shortGap = 4096
)

func (k *Keeper) refill(c *cursor) {
	if c.behind && c.lastMissed != codec.Unknown && !c.awaitsRefill && k.r.MayLoad(c.Session, k.r.Limits.Queue/2) {
		c.awaitsRefill = true
		if c.nearHead {
			k.shortRefills = append(k.shortRefills, c)
			k.news.Raise()
		} else {
			k.refills = append(k.refills, c)
			k.gapDue.Raise()
		}
	}
}

// Gap is a stretch of the log that some sessions are behind on.
type Gap struct {
	Filters        []string
	After, Through uint64

	k       *Keeper
	cursors []*cursor
	readers []reader
	index   topic.Tree[[]reader]

	groups     map[*group]*group // the roster's, and a copy to replay
	groupIndex groupIndex
	members    map[uint64]*cursor
}

// reader is one span of one session.
type reader struct {
	route.Target
	filter      string
	from, until uint64
}

// GapDue holds a signal when Gap(false) may have something to return.
func (k *Keeper) GapDue() <-chan struct{} { return k.gapDue }

// Gap returns the next gap to Fill, or nil. A short one is all that keeps busy sessions
// from catching up, so nothing may Arrive until it is filled. Any other may take long,
// and is for a goroutine of its own.
func (k *Keeper) Gap(short bool) (g *Gap) {
	k.r.Lock()
	filters, waiting := map[string]bool{}, &k.refills
	if short {
		waiting = &k.shortRefills
	}
	*waiting = slices.DeleteFunc(*waiting, func(c *cursor) bool {
		switch {
		case c.gone:
			return true
		case g == nil:
			g = k.newGap(c)
		case c.loaded < g.After || len(g.cursors)+len(g.readers) >= spansPerRead || len(filters)+len(g.groups) >= filtersPerRead:
			return false
		}
		for _, r := range g.add(c) {
			filters[r.filter] = true
		}
		return true
	})
	if len(k.shortRefills) > 0 {
		k.news.Raise()
	}
	if k.r.Unlock(); g != nil {
		g.buildIndex()
	}
	return g
}

func (k *Keeper) newGap(c *cursor) *Gap {
	return &Gap{k: k, After: c.loaded, Through: k.head, groups: map[*group]*group{}, members: map[uint64]*cursor{}}
}

func (g *Gap) add(c *cursor) []reader {
	before := len(g.readers)
	g.cursors = append(g.cursors, c)
	for _, sp := range c.spans() {
		if !sp.Shared {
			g.readers = append(g.readers, reader{match.NewTarget(c.Session, sp.Options), sp.Filter, sp.From, sp.Until})
		}
	}
	for _, live := range g.k.roster.groupsOf[c.id] {
		g.groups[live], g.members[c.id] = &group{filter: live.filter, history: live.history}, c
	}
	return g.readers[before:]
}

// buildIndex needs no lock.
func (g *Gap) buildIndex() {
	for _, r := range g.readers {
		peers := g.index.Get(r.filter)
		if peers == nil {
			g.Filters = append(g.Filters, r.filter)
		}
		g.index.Put(r.filter, append(peers, r))
	}
	for _, past := range g.groups {
		past.advance(g.After)
		g.groupIndex.add(past)
		g.Filters = append(g.Filters, past.filter)
	}
}

// recipients fills all with the sessions that m was for when it was published, as arrive
// found them. Messages must come in order.
func (g *Gap) recipients(m *Message, all map[*cursor]route.Target) {
	if clear(all); !g.k.valid(m) {
		return
	}
	add := func(to route.Target) {
		if c := cursorOf(to.Session); c.loaded < m.Seq {
			all[c] = all[c].Merge(to)
		}
	}
	each := func(name string, visit func(route.Target)) {
		g.index.Match(name, func(peers []reader) {
			for _, r := range peers {
				if r.from < m.Seq && m.Seq <= r.until && (!r.NoLocal || m.Origin == 0 || m.Origin != cursorOf(r.Session).id) {
					visit(r.Target)
				}
			}
		})
	}
	each(m.Topic, add)
	g.groupIndex.pick(m, func(to *Membership) {
		if c := g.members[to.ID]; c != nil {
			add(match.NewTarget(c.Session, to.Options))
		}
	})
	for _, name := range m.Except {
		each(name, func(to route.Target) { delete(all, cursorOf(to.Session)) })
	}
}

// Fill takes all that the filters match after g.After and up to through, which
// may fall short of g.Through.
func (g *Gap) Fill(now time.Time, messages []Message, through uint64) {
	k := g.k
	at := k.lock(now)
	defer k.r.Unlock()
	recipients, full := map[*cursor]route.Target{}, map[*cursor]bool{}
	for i := 0; i < len(messages) && len(full) < len(g.cursors); i++ {
		m := &messages[i]
		k.r.Yield(1)
		if g.recipients(m, recipients); len(recipients) == 0 {
			continue
		}
		own := k.load(at, m.stored(), queue.Position{Seq: m.Seq})
		for c, to := range recipients {
			if !full[c] && (c.gone || !k.catchUp(at, c, route.EntryFor(&to, own, m.Retain))) {
				full[c] = true
			}
			k.r.Yield(1)
		}
		k.r.Pool.Release(own)
	}
	for _, c := range g.cursors {
		if k.r.Yield(1); c.gone {
			continue
		}
		if c.awaitsRefill, c.nearHead = false, false; !full[c] {
			k.reach(at, c, through)
		}
		k.refill(c)
	}
}

// catchUp queues a message for a session that is behind, if there is room.
func (k *Keeper) catchUp(now route.Instant, c *cursor, e queue.Entry) bool {
	if c.loaded = e.Message.Seq - 1; !k.pushDirect(now, c, c.loaded) || !k.r.MayLoad(c.Session, k.r.Limits.Queue) {
		return false
	}
	k.push(now, c, e)
	c.loaded, c.missed = e.Message.Seq, c.missed-min(c.missed, 1)
	return true
}

// reach notes that c has all of its messages up to the entry seq.
func (k *Keeper) reach(now route.Instant, c *cursor, seq uint64) {
	if c.loaded = max(c.loaded, seq); c.loaded >= c.lastMissed {
		c.loaded = max(c.loaded, k.head)
	}
	switch {
	case !k.pushDirect(now, c, c.loaded):
	case c.loaded < k.head:
		c.nearHead = k.head-c.loaded <= shortGap
	default:
		c.behind, c.missed = false, 0
	}
}
