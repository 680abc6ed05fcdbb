package shared

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// News holds a signal when Due, Interest or Gap(true) may have something to return.
func (k *Keeper) News() <-chan struct{} { return k.news }

// valid reports whether a client could have published m. Others may write the log too.
func (k *Keeper) valid(m *Message) bool {
	return k.r.CheckMessage(m.Topic, m.Payload, m.Properties) == nil
}

// Arrive takes the next messages of the log, up to the entry through. Only those
// that no filter in force matches may be left out.
func (k *Keeper) Arrive(now time.Time, messages []Message, through uint64) {
	at := k.lock(now)
	defer k.r.Unlock()
	for i := range messages {
		m, targets := &messages[i], 0
		switch {
		case m.Change != nil:
			k.noteMembership(m.Change)
		case k.valid(m):
			targets = k.arrive(at, m)
		default:
			k.r.Stats.Unfit++
			k.r.Logger.Warn("skipped a message in the shared log that breaks this broker's rules or limits", "topic", m.Topic, "bytes", len(m.Payload))
		}
		k.head = max(k.head, m.Seq)
		k.r.Yield(1 + targets/16)
	}
	k.head = through
}

func (k *Keeper) arrive(now route.Instant, m *Message) int {
	r := k.r
	var from *route.Session
	if c := k.cursors[m.Origin]; c != nil {
		from = c.Session
	}
	served := map[*route.Session]bool{}
	for _, name := range m.Except {
		for _, to := range r.Targets(r.Topics.Intern(name), from, nil) {
			served[to.Session] = true
		}
	}
	own := k.load(now, m.stored(), queue.Position{Seq: m.Seq})
	defer r.Pool.Release(own)
	targets := r.Targets(own.Topic, from, k.pickMembers(m))
	for _, to := range targets {
		switch c := cursorOf(to.Session); {
		case served[c.Session]:
		case c.behind:
			if c.missed++; c.lastMissed != codec.Unknown {
				c.lastMissed = m.Seq
			}
		// What a persistent session gets must not depend on the broker that it is on.
		case c.Persistent == nil && r.Lossy(&to):
			if !r.Drops(now, &to) {
				k.push(now, c, route.EntryFor(&to, own, m.Retain))
			}
		case r.MayLoad(c.Session, r.Limits.Queue):
			k.push(now, c, route.EntryFor(&to, own, m.Retain))
		default:
			c.behind, c.loaded, c.missed, c.lastMissed = true, m.Seq-1, 1, m.Seq
		}
	}
	return len(targets)
}
