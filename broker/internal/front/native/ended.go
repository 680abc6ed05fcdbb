package native

import (
	"net/netip"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/timers"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/ring"
	"github.com/pipit-iot/pipit/wire"
)

// Ended sessions are remembered by the limits of sessions and of absence, but
// small limits must not make messages come twice.
const (
	minEnded      = 16 << 10
	minEndedTime  = time.Hour
	expiredAtOnce = 1024
)

// endedSession is what is remembered of a session that ended: enough to repeat its
// CLOSE, and to tell its client's next session what was already accepted.
type endedSession struct {
	id, helloNumber uint32
	key             streamKey
	remote          netip.AddrPort
	accepted        uint64
	lost            uint64
	ticket          route.Ticket
	close           wire.Close
	expires         time.Time
}

// endedSessions keeps apart those whose client is likely to come back with a
// message that was accepted, so that no number of the others displaces one.
type endedSessions struct {
	queue    *timers.Queue
	timer    timers.Timer
	limit    int // of each kind
	lifetime time.Duration

	interrupted, others ring.Ring[*endedSession] // oldest first
	byID                map[uint32]*endedSession
	byStream            map[streamKey]*endedSession
}

func newEndedSessions(queue *timers.Queue, limits route.Limits) *endedSessions {
	t := &endedSessions{
		queue: queue, limit: max(limits.Sessions, minEnded), lifetime: max(limits.Absence, minEndedTime),
		byID: map[uint32]*endedSession{}, byStream: map[streamKey]*endedSession{},
	}
	t.timer.Task = t
	return t
}

func (t *endedSessions) add(now time.Time, e *endedSession, why route.Reason) {
	kind := &t.others
	if why != route.Goodbye && e.accepted+e.lost > 0 {
		kind = &t.interrupted
	}
	if kind.Len() == t.limit {
		t.forget(kind.Pop())
	}
	kind.Push(e)
	t.byID[e.id], t.byStream[e.key], e.expires = e, e, now.Add(t.lifetime)
	t.queue.Schedule(&t.timer, e.expires)
}

func (t *endedSessions) forget(e *endedSession) {
	delete(t.byID, e.id)
	if t.byStream[e.key] == e {
		delete(t.byStream, e.key)
	}
}

// Run forgets some of those that have expired.
func (t *endedSessions) Run(now time.Time) {
	for _, kind := range []*ring.Ring[*endedSession]{&t.interrupted, &t.others} {
		for left := expiredAtOnce; left > 0 && kind.Len() > 0 && !now.Before((*kind.At(0)).expires); left-- {
			t.forget(kind.Pop())
		}
		if kind.Shrink(); kind.Len() > 0 {
			t.queue.Schedule(&t.timer, (*kind.At(0)).expires)
		}
	}
}
