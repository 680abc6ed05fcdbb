package route

import (
	"slices"
	"strings"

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
	if q := r.deferred.replay.request; q != nil && topic.Match(q.Filter, name) {
		q.Send(now, m)
	}
}

func byName(a, b *queue.Message) int { return strings.Compare(a.Topic.Name, b.Topic.Name) }

// replayAtOnce sends q its retained messages, unless finding them takes too long.
func (r *Core) replayAtOnce(now Instant, q *Request) bool {
	var found []*queue.Message
	steps := 0
	for m := range r.retained.tree.Select(q.Filter) {
		if steps++; steps > batchSize {
			return false
		} else if m != nil {
			found = append(found, m)
		}
	}
	slices.SortFunc(found, byName)
	for _, m := range found {
		q.Send(now, m)
	}
	return true
}

// replay is the one request whose many retained messages are being sent. Those that
// change meanwhile are sent as they do, so that it ends with each topic's latest.
type replay struct {
	request *Request
	rest    []*queue.Message
}

// replayLater has connections take turns, however many requests one of them makes.
func (r *Core) replayLater(q *Request) {
	d := &r.deferred
	if d.requestsOf == nil {
		d.requestsOf = map[*Conn][]*Request{}
	}
	if d.requestsOf[q.conn] == nil {
		d.replays = append(d.replays, q.conn)
	}
	d.requestsOf[q.conn] = append(d.requestsOf[q.conn], q)
	d.due.Raise()
}

// replayNext carries on with the request whose turn it is, and reports whether it is done.
func (r *Core) replayNext(now Instant) bool {
	d := &r.deferred
	c := d.replays[0]
	q := d.requestsOf[c][0]
	if d.replay.request == nil {
		d.replay.request = q
		d.replay.rest = r.findRetained(q)
	}
	for len(d.replay.rest) > 0 && q.Wanted() {
		// A persistent session's go out a commit at a time, which keeps commits short for others.
		if p := q.Session.Persistent; p != nil && p.withholding && r.Failure == nil {
			return false
		}
		batch := d.replay.rest[:min(len(d.replay.rest), batchSize)]
		for _, m := range batch {
			if r.retained.tree.Get(m.Topic.Name) == m {
				q.Send(now, m)
			}
		}
		d.replay.rest = d.replay.rest[len(batch):]
		r.Yield(batchSize)
	}
	d.replay, d.replays = replay{}, d.replays[1:]
	if d.requestsOf[c] = d.requestsOf[c][1:]; len(d.requestsOf[c]) > 0 {
		d.replays = append(d.replays, c)
	} else {
		delete(d.requestsOf, c)
	}
	q.finish(now)
	return true
}

func (r *Core) findRetained(q *Request) (found []*queue.Message) {
	newest := r.retained.changes
	for m := range r.retained.tree.Select(q.Filter) {
		if r.Yield(1); !q.Wanted() {
			return nil
		} else if m != nil && m.Seq <= newest {
			found = append(found, m)
		}
	}
	r.Unlock()
	defer r.Lock()
	slices.SortFunc(found, byName)
	return found
}
