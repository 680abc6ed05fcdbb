package shared

import (
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	// These bound what several sessions ask of one read together.
	spansPerRead   = 2048
	filtersPerRead = 128
)

// News holds a signal when Due or Gap may have something to return.
func (k *Keeper) News() <-chan struct{} { return k.news }

func (k *Keeper) notify() {
	select {
	case k.news <- struct{}{}:
	default:
	}
}

// valid reports whether a client could have published m. Others may write the log too.
func (k *Keeper) valid(m *Message) bool { return k.r.CheckMessage(m.Topic, m.Payload) == nil }

// Arrive takes the next messages of the log, up to the entry through. Only those
// that no filter in force matches may be left out.
func (k *Keeper) Arrive(now time.Time, messages []Message, through uint64) {
	at := k.lock(now)
	defer k.r.Unlock()
	for i := range messages {
		m, targets := &messages[i], 0
		if k.valid(m) {
			targets = k.arrive(at, m)
		} else {
			k.r.Stats.Unfit++
			k.r.Logger.Warn("skipped a message in the shared log that breaks this broker's rules or limits", "topic", m.Topic, "bytes", len(m.Payload))
		}
		k.head = m.Seq
		k.r.Yield(1 + targets/16)
	}
	k.head = through
}

func (k *Keeper) arrive(now route.Instant, m *Message) int {
	r := k.r
	served := map[*route.Session]bool{}
	for _, name := range m.Except {
		for _, to := range r.Targets(r.Topics.Intern(name)) {
			served[to.Session] = true
		}
	}
	own := k.load(now, m.stored(), queue.Position{Seq: m.Seq})
	defer r.Pool.Release(own)
	targets := r.Targets(own.Topic)
	for _, to := range targets {
		switch c := cursorOf(to.Session); {
		case served[c.Session]:
		case c.behind:
			c.missed++
		// What a persistent session gets must not depend on the broker that it is on.
		case c.Persistent == nil && r.Lossy(to):
			if !r.Drops(now, to) {
				k.push(now, c, queue.Entry{Message: own, QoS: min(to.QoS, m.QoS)})
			}
		case r.MayLoad(c.Session, r.Limits.Queue):
			k.push(now, c, queue.Entry{Message: own, QoS: min(to.QoS, m.QoS)})
		default:
			c.behind, c.followed, c.loaded, c.missed = true, true, m.Seq-1, 1
		}
	}
	return len(targets)
}

func (k *Keeper) refill(c *cursor) {
	if c.behind && !c.awaitsRefill && k.r.MayLoad(c.Session, k.r.Limits.Queue/2) {
		c.awaitsRefill = true
		k.refills = append(k.refills, c)
		k.notify()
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
}

// reader is one span of one session.
type reader struct {
	cursor *cursor
	codec.Span
}

// Gap returns the next gap to Fill, or nil. Nothing may Arrive in between.
func (k *Keeper) Gap() (g *Gap) {
	k.r.Lock()
	filters := map[string]bool{}
	k.refills = slices.DeleteFunc(k.refills, func(c *cursor) bool {
		switch {
		case c.gone:
			return true
		case g == nil:
			g = &Gap{k: k, After: c.loaded, Through: k.head}
		case c.loaded < g.After || len(g.cursors)+len(g.readers) >= spansPerRead || len(filters) >= filtersPerRead:
			return false
		}
		for _, r := range g.add(c) {
			filters[r.Filter] = true
		}
		return true
	})
	if k.r.Unlock(); g != nil {
		g.buildIndex()
	}
	return g
}

func (g *Gap) add(c *cursor) []reader {
	before := len(g.readers)
	g.cursors = append(g.cursors, c)
	for _, sp := range c.spans() {
		g.readers = append(g.readers, reader{c, sp})
	}
	return g.readers[before:]
}

func (g *Gap) buildIndex() {
	for _, r := range g.readers {
		peers := g.index.Get(r.Filter)
		if peers == nil {
			g.Filters = append(g.Filters, r.Filter)
		}
		g.index.Put(r.Filter, append(peers, r))
	}
}

// recipients fills to with the sessions that m was for when it was published, and the QoS of each.
func (g *Gap) recipients(m *Message, to map[*cursor]uint8) {
	if clear(to); !g.k.valid(m) {
		return
	}
	each := func(name string, visit func(reader)) {
		g.index.Match(name, func(peers []reader) {
			for _, r := range peers {
				if r.From < m.Seq && m.Seq <= r.Until && r.cursor.loaded < m.Seq {
					visit(r)
				}
			}
		})
	}
	each(m.Topic, func(r reader) { to[r.cursor] = max(to[r.cursor], min(r.QoS, m.QoS)) })
	for _, name := range m.Except {
		each(name, func(r reader) { delete(to, r.cursor) })
	}
}

// Fill takes all that the filters match after g.After and up to through, which
// may fall short of g.Through.
func (g *Gap) Fill(now time.Time, messages []Message, through uint64) {
	k := g.k
	at := k.lock(now)
	defer k.r.Unlock()
	recipients, full := map[*cursor]uint8{}, map[*cursor]bool{}
	for i := 0; i < len(messages) && len(full) < len(g.cursors); i++ {
		m := &messages[i]
		k.r.Yield(1)
		if g.recipients(m, recipients); len(recipients) == 0 {
			continue
		}
		own := k.load(at, m.stored(), queue.Position{Seq: m.Seq})
		for c, qos := range recipients {
			if !full[c] && (c.gone || !k.catchUp(at, c, queue.Entry{Message: own, QoS: qos})) {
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
		if c.awaitsRefill = false; !full[c] {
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
	if c.loaded = max(c.loaded, seq); !k.pushDirect(now, c, c.loaded) || c.loaded < k.head {
		return
	}
	if c.behind, c.missed = false, 0; !c.followed {
		c.followed = true
		for filter := range c.open {
			k.added = append(k.added, filter)
		}
	}
}
