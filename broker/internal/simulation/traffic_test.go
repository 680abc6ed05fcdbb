package simulation

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/topic"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

// traffic is the publishers and subscribers that promises 1 to 3 are checked on.
type traffic struct {
	publishers  []*publisher
	subscribers []*subscriber
	group       []*subscriber // some of them
	messages    []*message
	scratch     []byte
}

func (w *world) addTraffic() {
	t := &w.traffic
	for i := range 1 + w.IntN(3) {
		t.publishers = append(t.publishers, w.addPublisher(fmt.Sprint("pub", i)))
	}
	for i := range 1 + w.IntN(3) {
		filter := dataPrefix + pick(w.clock, "#", "+/+", "+/a", "pub0/#", "pub0/b")
		s := w.addSubscriber(fmt.Sprint("sub", i), filter)
		s.hello.Lossy = !s.hello.Persistent && w.oneIn(3)
		t.subscribers = append(t.subscribers, s)
	}
	for i := range pick(w.clock, 0, 0, 2) {
		s := w.addSubscriber(fmt.Sprint("member", i), dataPrefix+"#")
		s.member = true
		t.subscribers, t.group = append(t.subscribers, s), append(t.group, s)
	}
}

func (w *world) trafficFaults() simnet.Faults {
	if w.calm {
		return perfect
	}
	faults := randomFaults(w.clock)
	if w.oneIn(8) {
		faults.Rate, faults.Queue = 200_000, 8
	}
	return faults
}

// noteBrokerEnd notes what the next broker cannot know.
func (t *traffic) noteBrokerEnd() {
	for _, p := range t.publishers {
		if p.endpoint != nil {
			for _, m := range p.run.messages[p.run.settled:] {
				m.restarts++
			}
		}
	}
	for _, s := range t.subscribers {
		for _, run := range s.runs {
			run.inDoubt = run.inDoubt || run.endedAt > s.syncedUpTo || run.endedAt == 0 && s.closing
		}
	}
}

func all[T any](list []T, holds func(T) bool) bool {
	return !slices.ContainsFunc(list, func(item T) bool { return !holds(item) })
}

// checkTraffic follows the faults. All that is owed must arrive with no further
// message to push it, and then new messages must get through.
func (w *world) checkTraffic() {
	t := &w.traffic
	w.expect("every publisher has its answers", func() bool { return all(t.publishers, (*publisher).idle) })
	// By then a session that the faults ended has been replaced.
	w.pass(recoveryTime)
	w.expect("every subscriber listens", func() bool { return all(t.subscribers, (*subscriber).listening) })
	if w.failure != nil {
		return
	}
	w.awaitDeliveries()
	first := len(t.messages)
	for _, p := range t.publishers {
		for _, channel := range channels {
			p.send(channel, &message{size: 3000})
		}
	}
	for _, m := range t.messages[first:] {
		w.expect(fmt.Sprint(m, " is acknowledged"), func() bool { return m.acked })
		for _, s := range t.subscribers {
			if topic.Match(s.filter, m.topic) && !s.hello.Lossy && !s.member { // whose account awaitDeliveries checks
				w.expect(fmt.Sprint(s.name, " gets ", m), func() bool { return s.receipts[m.id].copies > 0 })
			}
		}
	}
	if w.failure != nil {
		return
	}
	w.awaitDeliveries()
	w.checkGroup(t.messages[first:])
	w.checkRetained()
	w.checkStoreIsTidy()
}

func (w *world) awaitDeliveries() {
	served := func(s *subscriber) bool { return uint64(len(s.missing(last(s.spells)))) <= last(s.spells).told }
	for end := w.elapsed + patience; w.failure == nil && w.elapsed < end && !all(w.traffic.subscribers, served); {
		w.pass(time.Second)
	}
	for _, s := range w.traffic.subscribers {
		s.checkNothingIsMissing()
		s.checkLossIsNotOverstated()
	}
}

// checkGroup checks that no message went to two members, and that each of the latest went to one.
func (w *world) checkGroup(latest []*message) {
	t := &w.traffic
	takers := func(m *message) (n int) {
		for _, s := range t.group {
			n += min(s.receipts[m.id].copies, 1)
		}
		return n
	}
	if len(t.group) == 0 {
		return
	}
	for _, m := range latest {
		w.expect(fmt.Sprint("the group gets ", m), func() bool { return takers(m) > 0 })
	}
	for _, m := range t.messages {
		if takers(m) > 1+m.restarts {
			w.fail("promise 2: %v went to two members of a group", m)
		}
	}
	w.tally["a group shared messages"]++
}

func (w *world) checkRetained() {
	newcomer := w.addSubscriber("newcomer", dataPrefix+"#")
	newcomer.hello.Persistent = false
	w.expect("a newcomer listens", newcomer.listening)
	w.pass(time.Second)
	cleared := map[string]bool{} // by this retained message or a later one, which has expired
	for _, m := range slices.Backward(w.traffic.messages) {
		cleared[m.topic] = cleared[m.topic] || m.retained && m.expiredBy(w.elapsed)
		if id, found := newcomer.kept[m.topic]; m.retained && m.acked && (found && id < m.id || !found && !cleared[m.topic]) {
			w.fail("promise 1: %v was acknowledged as retained, and is not what a newcomer gets", m)
		}
	}
}

// checkStoreIsTidy checks that what was delivered has left the log, and that the
// broker's count of the rest is what a new broker would find.
func (w *world) checkStoreIsTidy() {
	if w.expect("the disk is at rest", func() bool { return !w.broker.syncing }); !w.durable || w.failure != nil {
		return
	}
	if left, err := holds(w.synced, dataPrefix+"pub"); left || err != nil {
		w.fail("a message that nobody is owed is still in the log (error: %v)", err)
	}
	w.broker.disk.instant = true
	synced := w.broker.keeper.Sync(w.now())
	w.broker.attend()
	fresh, err := local.New(w.now(), route.Config{}, w.synced)
	if err = errors.Join(synced, err); err != nil {
		w.fail("the store cannot be read: %w", err)
	} else if counted, stored := w.broker.router.Stats().BacklogBytes, fresh.Router().Stats().BacklogBytes; counted != stored {
		w.fail("the broker counts %d bytes of backlog, and the store holds %d", counted, stored)
	}
}
