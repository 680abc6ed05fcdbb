package route

import (
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	// MaxFilterBytes bounds a session's filters, which are stored as one value.
	MaxFilterBytes = 960 << 10
	// filtersPerRead bounds what several sessions ask of one read together.
	filtersPerRead = 128
	// requestsPerTurn bounds the work under one hold of the router's lock.
	requestsPerTurn = 1024
	// waitingRequests bounds those of all sessions together.
	waitingRequests = 1 << 20
)

// request is a subscription, or a wish for a filter's retained messages. It takes
// effect once the log has arrived as far as a commit that was made after it, so
// that it sees what was retained before, and nothing else that was published before.
type request struct {
	conn      *Conn
	filter    string
	sub       *subscription
	subscribe bool
	after     uint64
}

func (sh *Shared) checkFilter(s *session, filter string) *Refusal {
	if limit := 2 * sh.r.limits.Subscriptions; s.cursor.requests >= limit {
		return Refuse(Limit, "the session has reached its limit of %d unanswered subscriptions", limit)
	}
	if len(sh.asked)+len(sh.due) >= waitingRequests {
		return Refuse(Limit, "the broker has reached its limit of %d unanswered subscriptions", waitingRequests)
	}
	if sh.doneThrough(s); s.subscriptions[filter] == nil && s.cursor.filterBytes+spanCost(filter) > MaxFilterBytes {
		return Refuse(Limit, "the session has reached its limit of %d bytes of filters", MaxFilterBytes)
	}
	return nil
}

func (sh *Shared) subscribed(_ instant, c *Conn, filter string) {
	sub := c.session.subscriptions[filter]
	if sub.from == 0 {
		sub.from = unknown
		c.session.cursor.filterBytes += spanCost(filter)
	}
	sh.ask(request{conn: c, filter: filter, sub: sub, subscribe: true})
}

func (sh *Shared) replayRetained(_ instant, s *session, filter string) {
	sh.ask(request{conn: s.conn, filter: filter, sub: s.subscriptions[filter]})
}

func (sh *Shared) ask(q request) {
	j := &sh.r.journal
	q.conn.session.cursor.requests++
	q.conn.holdFrom(j.open)
	j.await(q.conn)
	sh.asked = append(sh.asked, q)
}

func (sh *Shared) unsubscribed(s *session, filter string, sub *subscription) {
	k := s.cursor
	sh.removed = true
	k.filterBytes -= spanCost(filter)
	if !k.gone && sub.from != unknown {
		sh.shift(s)
		k.addSpan(span{filter, sub.qos, sub.from, sh.head})
		k.filtersChanged = true
	}
}

// Turn is a run of subscriptions that wait only for their retained messages.
type Turn struct {
	Filters []string

	sh       *Shared
	requests int
	head     uint64
	retained []Message
	room     int64
	dropped  map[string]uint64 // by filter
}

// Due returns the next turn, or nil. Nothing may Arrive until it is complete.
func (sh *Shared) Due() *Turn {
	sh.r.mu.Lock()
	defer sh.unlock()
	if len(sh.due) == 0 || sh.due[0].after > sh.head {
		return nil
	}
	t := &Turn{sh: sh, head: sh.head, room: sh.r.limits.Retained, dropped: map[string]uint64{}}
	for _, q := range sh.due {
		if q.after > sh.head || len(t.Filters) == filtersPerRead || t.requests == requestsPerTurn {
			break
		}
		if t.requests++; !slices.Contains(t.Filters, q.filter) {
			t.Filters = append(t.Filters, q.filter)
		}
	}
	return t
}

// Add takes a retained message that one of the filters matches. Its Seq is that
// of its publication.
func (t *Turn) Add(m Message) {
	if m.Seq > t.head { // it will arrive
		return
	}
	if t.room -= int64(messageCost(m.Topic, m.Payload)); t.room >= 0 {
		t.retained = append(t.retained, m)
		return
	}
	for _, filter := range t.Filters {
		if topic.Match(filter, m.Topic) {
			t.dropped[filter]++
		}
	}
}

// Complete puts the subscriptions in force.
func (t *Turn) Complete(now time.Time) {
	sh, r := t.sh, t.sh.r
	at := sh.lock(now)
	defer sh.unlock()
	var retained topic.Tree[*message]
	for _, m := range t.retained {
		if sh.fit(&m) {
			retained.Put(m.Topic, &message{topic: r.topicNamed(m.Topic), data: m.Payload, made: sh.local(at, m.Made), qos: m.QoS})
		}
	}
	for _, q := range sh.due[:t.requests] {
		s := q.conn.session
		if s.cursor.gone {
			continue
		}
		if s.subscriptions[q.filter] == q.sub {
			sh.begin(at, q, &retained)
			if count := t.dropped[q.filter]; count > 0 {
				r.lose(s, count, "retained")
			}
		}
		sh.answered(q.conn)
	}
	sh.due = slices.Delete(sh.due, 0, t.requests)
	r.unblock()
}

func (sh *Shared) begin(now instant, q request, retained *topic.Tree[*message]) {
	r, s := sh.r, q.conn.session
	sh.shift(s)
	s.cursor.filtersChanged = true
	if q.sub.from == unknown {
		q.sub.from = sh.head
		r.matches.generation++
		sh.added = append(sh.added, q.filter)
	}
	r.replayRetained(now, s, q.filter, retained)
	r.replayRetained(now, s, q.filter, &r.retained) // the broker's own
	if q.subscribe {
		r.welcome(now, s, q.filter)
	}
}

// answered lets the connection's ticket settle after its last request, once a
// persistent session has stored what came of it.
func (sh *Shared) answered(c *Conn) {
	j, k := &sh.r.journal, c.session.cursor
	switch k.requests--; {
	case k.requests > 0:
	case c.session.backlog == nil:
		c.letGo()
	default:
		k.begunIn, sh.begun = j.open, append(sh.begun, c)
		j.signal()
	}
}

// Interest returns the filters that have come into force since the last call, and
// whether any has ended. Whatever they match must Arrive from now on.
func (sh *Shared) Interest() (added []string, removed bool) {
	sh.r.mu.Lock()
	defer sh.unlock()
	added, removed = sh.added, sh.removed
	sh.added, sh.removed = nil, false
	return added, removed
}

// Filters returns the filters of all sessions on this broker, in no order.
func (sh *Shared) Filters() []string {
	sh.r.mu.Lock()
	defer sh.unlock()
	filters := make([]string, 0, sh.r.stats.Subscriptions)
	for _, s := range sh.r.sessions {
		for filter, sub := range s.subscriptions {
			if sub.index == 0 {
				filters = append(filters, filter)
			}
		}
	}
	return filters
}
