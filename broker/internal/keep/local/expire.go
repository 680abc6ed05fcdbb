package local

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// The backlog of an absent session is swept from its start, up to the first message
// that has not expired. Otherwise old messages would fill it, and keep new ones out.

// sweepInterval spaces one backlog's sweeps.
const sweepInterval = time.Second

// sweepBy sees that a sweep follows soon after a time, unless that is 0.
func (k *Keeper) sweepBy(now route.Instant, b *backlog, expires route.Instant) {
	due := max(expires, now.Add(sweepInterval))
	if expires == 0 || b.sweep.DueBy(due) {
		return
	}
	k.r.StopTimer(b.sweep)
	b.sweep = k.r.StartTimer(due, func(now route.Instant) {
		if b.count == 0 {
			return
		}
		if k.sweepBy(now, b, now); b.session.Conn == nil && b.sweepAhead == 0 {
			b.sweepAhead = 1
		}
		if b.sweeping() {
			k.want(b)
		}
	})
}

func (b *backlog) sweeping() bool { return b.sweepAhead > 0 && b.session.Conn == nil }

// expireFirst drops the first entry of a backlog, or ends the sweep.
func (k *Keeper) expireFirst(now route.Instant, b *backlog, e *entry, flags codec.Flags) {
	s, expires := b.session, e.message.Extras().Expires
	// Only a connection can bring a client to free a QoS 2 packet id.
	inFlight := flags.Entry(nil, nil).QoS == 2 && s.Queue.Acked < max(s.Offered, s.Persistent.Restored)
	if k.cache.use(e); inFlight || expires == 0 || now < expires {
		k.cache.release(k.r, e)
		if k.r.StopTimer(b.sweep); !inFlight {
			k.sweepBy(now, b, expires)
		}
		b.sweepAhead = 0
		return
	}
	b.loaded, b.sweepAhead = e.message.Seq, min(b.sweepAhead+1, readEntries)
	if k.settle(b, e); b.count == 0 {
		b.sweepAhead = 0
	}
	s.Queue.Acked++
	k.r.Stats.Expired++
	k.r.MarkChanged(s)
}
