package route

import (
	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
	"github.com/pipit-iot/pipit/internal/topic"
)

type retained struct {
	tree  topic.Tree[*queue.Message]
	bytes int64
	// changes numbers the messages, in their Seq, so that a replay can tell newer ones.
	changes uint64
}

func retainedCost(name string, payload []byte) int64 {
	return match.PathCost(name) + match.TopicCost(name) + int64(len(payload))
}

func (r *Core) checkRetained(name string, payload []byte) *Refusal {
	growth := retainedCost(name, payload)
	if old := r.retained.tree.Get(name); old != nil {
		growth -= retainedCost(name, old.Payload())
	}
	if len(payload) > 0 && growth > 0 && r.retained.bytes+r.StoredRetained+growth > r.Limits.Retained {
		return Refuse(Limit, "retained messages have reached their limit of %d bytes", r.Limits.Retained)
	}
	return nil
}

// Retain keeps a copy of m as its topic's last message. An empty one clears it.
func (r *Core) Retain(now Instant, m *queue.Message) {
	all, name := &r.retained, m.Topic.Name
	if old := all.tree.Get(name); old != nil {
		all.bytes -= retainedCost(name, old.Payload())
		r.Stats.Retained--
		all.tree.Delete(name)
		r.Pool.Unretain(old)
		defer r.Topics.Release(old.Topic)
	}
	if len(m.Payload()) > 0 {
		m = m.Retain()
		all.changes++
		m.Seq = all.changes
		all.tree.Put(name, m)
		all.bytes += retainedCost(name, m.Payload())
		r.Stats.Retained++
		r.Topics.Hold(m.Topic)
	}
	r.replayChange(now, m)
}
