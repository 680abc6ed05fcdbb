package simulation

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/topic"
	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

// A spell is a time in which a subscriber is owed every message: one session, or
// for a persistent subscriber all that follows its first subscription.
type spell struct {
	from    int // the first message that is owed
	session uint64
	begun   bool
	newest  map[*publisherRun]int // the id of the last message that it brought
	told    uint64                // of lost messages
}

// A subscriberRun is in doubt if the broker may not know all that it handled.
type subscriberRun struct {
	endedAt time.Duration
	inDoubt bool
}

// A receipt is what a subscriber has had of one message.
type receipt struct {
	copies int
	by     *subscriberRun // the latest
	at     time.Duration  // of the first
}

// A subscriber checks promise 2 as messages come, and 1 and 3 at the end.
type subscriber struct {
	*host
	filter   string
	member   bool // of the one group, which as a whole is owed the messages
	runs     []*subscriberRun
	spells   []*spell
	waiting  []*spell // that brought each message in the inbox
	receipts map[int]receipt
	newest   map[*publisherRun]int
	kept     map[string]int // the retained message that came for each topic
}

func (w *world) addSubscriber(name, filter string) *subscriber {
	s := &subscriber{filter: filter, receipts: map[int]receipt{}, newest: map[*publisherRun]int{}, kept: map[string]int{}}
	s.host = w.addHost(name, w.trafficFaults(), s)
	return s
}

func last[T any](list []T) T { return list[len(list)-1] }

func (s *subscriber) start() {
	s.runs, s.waiting = append(s.runs, &subscriberRun{}), nil
	if len(s.spells) == 0 || !s.hello.Persistent {
		s.newSpell()
	}
	if s.member {
		s.subscribe("$share/group/" + s.filter)
	} else {
		s.subscribe(s.filter)
	}
}

func (s *subscriber) newSpell() {
	s.spells = append(s.spells, &spell{session: s.sessions, newest: map[*publisherRun]int{}})
}

func (s *subscriber) end(saidGoodbye bool) {
	run := last(s.runs)
	run.endedAt, run.inDoubt = s.elapsed, run.inDoubt || !saidGoodbye
}

// listening reports that the broker has answered the subscription.
func (s *subscriber) listening() bool {
	if !s.running() {
		return false
	}
	stats := s.stats()
	return stats.Connected && stats.Queued == 0
}

func (s *subscriber) step(events []endpoint.Event) {
	s.noteLosses(events)
	if !s.hello.Persistent && last(s.spells).session != s.sessions {
		s.newSpell()
	}
	present := last(s.spells)
	if !present.begun && s.listening() {
		present.begun, present.from = true, len(s.traffic.messages)
	}
	for len(s.waiting) < s.endpoint.Waiting() {
		s.waiting = append(s.waiting, present)
	}
	s.read(s.handle)
}

func (s *subscriber) noteLosses(events []endpoint.Event) {
	var lost uint64
	for _, event := range events {
		if lost += event.Lost; event.Lost > 0 {
			s.note(s.name, "told of lost messages")
		}
		// A broker that is out of memory still closes whoever sits on some.
		scarce := s.tight && s.limits.Memory < 1<<20
		if s.hello.Lossy && (errors.Is(event.Err, endpoint.ErrTooSlow) && !scarce || event.Kind == endpoint.LossyUnsupported) {
			s.fail("%s is lossy, and was not treated so: %+v", s.name, event)
		}
		if errors.Is(event.Err, endpoint.ErrTooSlow) && !s.hello.Persistent && !s.closing && lost == 0 && s.sessionEnded() {
			s.fail("promise 3: %s was closed as too slow, and not told how many messages that cost", s.name)
		}
	}
	// What went with a session that ended excuses no gap inside it.
	if s.hello.Persistent || s.stats().Connected && last(s.spells).session == s.sessions {
		last(s.spells).told += lost
	}
}

// sessionEnded tells a session's end from a failed attempt to move it, after
// which the count comes with the next WELCOME.
func (s *subscriber) sessionEnded() bool { return s.stats().RTT == 0 }

func (s *subscriber) handle(in endpoint.Incoming, _ time.Duration) {
	brought := s.waiting[0]
	s.waiting = s.waiting[1:]
	m := s.identify(in)
	if m == nil {
		return
	}
	s.checkExtra(m, in)
	if in.Retained {
		s.kept[m.topic] = m.id
		return
	}
	s.logf("%s: handled message %d", s.name, m.id)
	s.tally["a message was handled"]++
	s.checkOrder(m)
	s.newest[m.run], brought.newest[m.run] = max(s.newest[m.run], m.id), max(brought.newest[m.run], m.id)
}

func (s *subscriber) identify(in endpoint.Incoming) *message {
	t := &s.traffic
	if len(in.Payload) >= labelSize {
		if id := int(binary.BigEndian.Uint32(in.Payload)); id < len(t.messages) {
			m := t.messages[id]
			t.scratch = m.appendPayload(t.scratch[:0])
			if in.Topic == m.topic && topic.Match(s.filter, m.topic) && bytes.Equal(in.Payload, t.scratch) && (m.retained || !in.Retained) {
				return m
			}
		}
	}
	s.fail("%s got %d bytes on %s that nobody published for it", s.name, len(in.Payload), in.Topic)
	return nil
}

// checkExtra holds a message's properties and expiry against the truth. No clock sees
// the time that a packet spends on the wire, so each hop may add that much.
func (s *subscriber) checkExtra(m *message, in endpoint.Incoming) {
	if extra := cmp.Or(in.Extra, &endpoint.Extra{}); !bytes.Equal(extra.Properties, m.properties) || in.Expires() != (m.expiry > 0) {
		s.fail("%s got %v with %d of its %d bytes of properties, and an expiry of %v for %v", s.name, m, len(extra.Properties), len(m.properties), extra.Expiry, m.expiry)
	}
	if m.properties != nil {
		s.tally["properties arrived"]++
	}
	if !in.Expires() {
		return
	}
	left, truth := in.Left(s.elapsed-s.startedAt), m.queuedAt+m.expiry-s.elapsed
	if left > truth+2*longestTransit || left < truth-roundingError {
		s.fail("%s got %v with %v of its expiry left, and the truth is %v", s.name, m, left, truth)
	} else if left <= 0 {
		s.tally["a message expired in an inbox"]++
	}
}

func (s *subscriber) checkOrder(m *message) {
	r := s.receipts[m.id]
	resent := m.restarts
	if m.run.persistent && s.hello.Persistent {
		resent = 0
	}
	switch {
	case s.hello.Persistent && r.by != nil && r.by.inDoubt:
		s.tally["a subscriber's next run got a message again"]++
		r.copies = 0
	case r.copies > resent:
		s.fail("promise 2: %s got %v again", s.name, m)
	case r.copies > 0:
		s.tally["a message was repeated after a restart"]++
	case m.id < s.newest[m.run] && resent == 0:
		s.fail("promise 2: %s got %v after message %d", s.name, m, s.newest[m.run])
	}
	s.receipts[m.id] = receipt{r.copies + 1, last(s.runs), cmp.Or(r.at, s.elapsed)}
}

// missing returns the acknowledged messages that a spell was owed, and that never
// came. One that has ended was owed only those before the last that it brought.
// An expiry excuses a message only if it had run out when a later one came.
func (s *subscriber) missing(sp *spell) (gone []*message) {
	overtaken := map[*publisherRun]time.Duration{}
	for _, m := range slices.Backward(s.traffic.messages[sp.from:]) {
		owed := !s.member && sp.begun && m.acked && (sp == last(s.spells) || m.id < sp.newest[m.run])
		switch r, then := s.receipts[m.id], cmp.Or(overtaken[m.run], s.elapsed); {
		case r.copies > 0:
			overtaken[m.run] = min(then, r.at)
		case !owed || !topic.Match(s.filter, m.topic):
		case m.expiredBy(then):
			s.tally["a message expired in the broker"] = 1
		default:
			gone = append(gone, m)
		}
	}
	slices.Reverse(gone)
	return gone
}

func (s *subscriber) checkNothingIsMissing() {
	for _, sp := range s.spells {
		gone := s.missing(sp)
		switch n := uint64(len(gone)); {
		case n == 0:
		case s.hello.Persistent && !s.tight:
			s.fail("promise 1: %s never got %d acknowledged messages, first %v", s.name, n, gone[0])
		case n > sp.told:
			s.fail("promise 3: %s missed %d acknowledged messages and was told of %d; the first is %v", s.name, n, sp.told, gone[0])
		case n > s.countedLost+s.broker.router.Stats().Lost:
			s.fail("promise 3: %s missed %d acknowledged messages, which the broker did not count", s.name, n)
		case s.hello.Lossy:
			s.tally["a lossy subscriber missed messages"]++
		default:
			s.tally["a limit cost acknowledged messages"]++
		}
	}
}

// checkLossIsNotOverstated holds a lossy subscriber's count against the copies that
// the broker could have had for it, and that never came.
func (s *subscriber) checkLossIsNotOverstated() {
	var most uint64
	for _, m := range s.traffic.messages {
		if topic.Match(s.filter, m.topic) {
			if most += uint64(max(1+m.restarts-s.receipts[m.id].copies, 0)); m.retained {
				most++
			}
		}
	}
	if told := last(s.spells).told; s.hello.Lossy && told > most {
		s.fail("%s was told of %d lost messages, and cannot have missed more than %d", s.name, told, most)
	}
}
