package route

import (
	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
	"github.com/pipit-iot/pipit/internal/topic"
)

type retained struct {
	tree    topic.Tree[*queue.Message]
	bytes   int64
	charges map[string]charge // by topic, also for those that only the keeper has
	// changes numbers the messages, in their Seq, so that a replay can tell newer ones.
	changes uint64
}

// charge is what a retained message counts against its publisher, until it expires.
type charge struct {
	usage  *usage
	cost   int64
	expiry *Timer
}

func retainedCost(name string, size int) int64 {
	return match.PathCost(name) + match.TopicCost(name) + int64(size)
}

func (r *Core) checkRetained(s *Session, name string, p *Publication) *Refusal {
	if len(p.Payload) == 0 {
		return nil
	}
	cost := retainedCost(name, p.size())
	growth := cost
	if old := r.retained.tree.Get(name); old != nil {
		growth -= retainedCost(name, old.Size())
	}
	if growth > 0 && r.retained.bytes+r.StoredRetained+growth > r.Limits.Retained {
		return Refuse(Limit, "retained messages have reached their limit of %d bytes", r.Limits.Retained)
	}
	if limit := s.Quota().Retained; limit > 0 {
		u := r.usageOf(s.User)
		if old := r.retained.charges[name]; old.usage == u {
			cost -= old.cost
		}
		if cost > 0 && u.retained+cost > limit {
			return Refuse(Limit, "the user's retained messages have reached their limit of %d bytes", limit)
		}
	}
	return nil
}

// Retain keeps a copy of a user's message as its topic's last. An empty one clears it.
func (r *Core) Retain(now Instant, m *queue.Message, user string) {
	all, name, size := &r.retained, m.Topic.Name, 0
	if len(m.Payload()) > 0 {
		r.Topics.Hold(m.Topic)
		size = m.Size()
	}
	if r.unretain(name); size > 0 {
		m = m.Retain()
		all.changes++
		m.Seq = all.changes
		all.tree.Put(name, m)
		all.bytes += retainedCost(name, size)
		r.Stats.Retained++
	}
	r.ChargeRetained(name, user, size, m.Extras().Expires)
	r.replayChange(now, m)
}

func (r *Core) unretain(name string) (found bool) {
	old := r.retained.tree.Get(name)
	if old != nil {
		r.retained.bytes -= retainedCost(name, old.Size())
		r.Stats.Retained--
		r.retained.tree.Delete(name)
		r.Topics.Release(old.Topic)
		r.Pool.Unretain(old)
	}
	return old != nil
}

// ChargeRetained notes whose a topic's retained message is now, or with size 0, that it has none.
func (r *Core) ChargeRetained(name, user string, size int, expires Instant) {
	charges := r.retained.charges
	if old, found := charges[name]; found {
		old.usage.retained -= old.cost
		r.StopTimer(old.expiry)
	}
	if size == 0 {
		delete(charges, name)
		return
	}
	c := charge{usage: r.usageOf(user), cost: retainedCost(name, size)}
	if c.usage.retained += c.cost; expires != 0 {
		c.expiry = r.StartTimer(expires, func(Instant) {
			if r.ChargeRetained(name, "", 0, 0); r.unretain(name) {
				r.keeper.ExpireRetained(name)
			}
		})
	}
	charges[name] = c
}

// ForgetCharges undoes ChargeRetained for the messages that only the keeper has. It yields the lock.
func (r *Core) ForgetCharges() {
	for name := range r.retained.charges {
		if r.retained.tree.Get(name) == nil {
			r.ChargeRetained(name, "", 0, 0)
		}
		r.Yield(1)
	}
}
