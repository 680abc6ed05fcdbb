package route

import (
	"slices"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/topic"
)

// sessionsPerRead bounds how many sessions share one Gap.
const sessionsPerRead = 1024

// News holds a signal when Due or Gap may have something to return.
func (sh *Shared) News() <-chan struct{} { return sh.news }

func (sh *Shared) notify() {
	select {
	case sh.news <- struct{}{}:
	default:
	}
}

// fit reports whether a client could have published m. Others may write the log too.
func (sh *Shared) fit(m *Message) bool {
	r := sh.r
	return len(m.Payload) <= r.limits.Message && !strings.HasPrefix(m.Topic, sysPrefix) && r.checkPath(m.Topic, topic.CheckName) == nil
}

// adopt returns m as a message that the caller holds.
func (sh *Shared) adopt(now instant, m *Message) *message {
	own := sh.r.newMessage(sh.r.topicNamed(m.Topic), m.Payload, 0, m.QoS, sh.local(now, m.Made))
	own.stored = &stored{seq: m.Seq}
	return own
}

// Arrive takes the next messages of the log, up to the entry through. Only those
// that no filter in force matches may be left out.
func (sh *Shared) Arrive(now time.Time, messages []Message, through uint64) {
	at := sh.lock(now)
	defer sh.unlock()
	for i := range messages {
		if m := &messages[i]; sh.fit(m) {
			sh.arrive(at, m)
		} else {
			sh.r.stats.Unfit++
			sh.r.log.Warn("skipped a message in the shared log that breaks this broker's rules or limits", "topic", m.Topic, "bytes", len(m.Payload))
		}
	}
	sh.head = through
}

func (sh *Shared) arrive(now instant, m *Message) {
	r := sh.r
	var served map[*session]bool
	if len(m.Unless) > 0 {
		served = map[*session]bool{}
		for _, name := range m.Unless {
			for _, to := range r.targetsOf(r.topicNamed(name)) {
				served[to.session] = true
			}
		}
	}
	own := sh.adopt(now, m)
	defer r.drop(own)
	for _, to := range r.targetsOf(own.topic) {
		s, k := to.session, to.session.cursor
		switch {
		case served[s]:
		case k.behind:
			k.missed++
		case sh.hasRoom(s, r.limits.Queue):
			sh.push(now, s, entry{message: own, qos: min(to.qos, m.QoS)})
		default:
			k.behind, k.followed, k.loaded, k.missed = true, true, m.Seq-1, 1
		}
	}
}

func (sh *Shared) refill(s *session) {
	if k := s.cursor; k.behind && !k.awaitsRefill && sh.hasRoom(s, sh.r.limits.Queue/2) {
		k.awaitsRefill = true
		sh.refills = append(sh.refills, s)
		sh.notify()
	}
}

// Gap is a stretch of the log that some sessions are behind on.
type Gap struct {
	Filters        []string
	After, Through uint64

	sh       *Shared
	sessions []*session
	claims   topic.Tree[[]claimant]
}

// claimant is a session's span, in a tree of filters.
type claimant struct {
	session *session
	span
}

// Gap returns the next gap to Fill, or nil. Nothing may Arrive in between.
func (sh *Shared) Gap() *Gap {
	sh.r.mu.Lock()
	defer sh.unlock()
	var g *Gap
	sh.refills = slices.DeleteFunc(sh.refills, func(s *session) bool {
		k := s.cursor
		switch {
		case k.gone:
			return true
		case g == nil:
			g = &Gap{sh: sh, After: k.loaded, Through: sh.head}
		case k.loaded < g.After || len(g.sessions) == sessionsPerRead || len(g.Filters) >= filtersPerRead:
			return false
		}
		g.add(s)
		return true
	})
	return g
}

func (g *Gap) add(s *session) {
	g.sessions = append(g.sessions, s)
	for _, sp := range s.allSpans() {
		peers := g.claims.Get(sp.filter)
		if peers == nil {
			g.Filters = append(g.Filters, sp.filter)
		}
		g.claims.Put(sp.filter, append(peers, claimant{s, sp}))
	}
}

// owed fills to with the sessions that m was for when it was published, and the QoS of each.
func (g *Gap) owed(m *Message, to map[*session]uint8) {
	clear(to)
	if !g.sh.fit(m) {
		return
	}
	each := func(name string, visit func(claimant)) {
		g.claims.Match(name, func(peers []claimant) {
			for _, c := range peers {
				if c.from < m.Seq && m.Seq <= c.until && c.session.cursor.loaded < m.Seq {
					visit(c)
				}
			}
		})
	}
	each(m.Topic, func(c claimant) { to[c.session] = max(to[c.session], min(c.qos, m.QoS)) })
	for _, name := range m.Unless {
		each(name, func(c claimant) { delete(to, c.session) })
	}
}

// Fill takes all that the filters match after g.After and up to through, which
// may fall short of g.Through.
func (g *Gap) Fill(now time.Time, messages []Message, through uint64) {
	sh := g.sh
	at := sh.lock(now)
	defer sh.unlock()
	owed, full := map[*session]uint8{}, map[*session]bool{}
	for i := range messages {
		m := &messages[i]
		if g.owed(m, owed); len(owed) == 0 {
			continue
		}
		own := sh.adopt(at, m)
		for s, qos := range owed {
			if !s.cursor.gone && !full[s] {
				full[s] = !sh.load(at, s, entry{message: own, qos: qos})
			}
		}
		sh.r.drop(own)
	}
	for _, s := range g.sessions {
		if s.cursor.awaitsRefill = false; s.cursor.gone {
			continue
		}
		if !full[s] {
			sh.reach(at, s, through)
		}
		sh.refill(s)
	}
}

// load queues a message for a session that is behind, if there is room.
func (sh *Shared) load(now instant, s *session, e entry) bool {
	k, seq := s.cursor, placeOf(e).seq
	k.loaded = seq - 1
	if sh.pushAsides(now, s, k.loaded); !sh.hasRoom(s, sh.r.limits.Queue) {
		return false
	}
	sh.push(now, s, e)
	k.loaded, k.missed = seq, k.missed-min(k.missed, 1)
	return true
}

// reach notes that s has all of its messages up to the entry seq.
func (sh *Shared) reach(now instant, s *session, seq uint64) {
	k := s.cursor
	k.loaded = max(k.loaded, seq)
	if sh.pushAsides(now, s, k.loaded); k.loaded < sh.head {
		return
	}
	if k.behind, k.missed = false, 0; !k.followed {
		k.followed = true
		sh.added = append(sh.added, s.filters()...)
	}
}
