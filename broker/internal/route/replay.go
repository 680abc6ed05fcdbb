package route

import (
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/broker/internal/route/queue"
	"github.com/pipit-iot/pipit/internal/topic"
)

// maxReplays is how many run side by side, each with a list of what it has left to send.
const maxReplays = 8

// replays are the requests whose retained messages are too many to send at once. Each
// connection has one under way at a time, and then goes to the back of the line.
type replays struct {
	running    []*replay
	waiting    []*Conn
	requestsOf map[*Conn][]*Request
}

// replay is a request whose retained messages are being sent, a batch at a time.
type replay struct {
	*Request
	rest []*queue.Message
	// A persistent session's next batch waits for this commit, which keeps commits short for others.
	after Ticket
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

func (r *Core) replayLater(q *Request) {
	all := &r.replays
	if all.requestsOf[q.conn] == nil {
		all.waiting = append(all.waiting, q.conn)
	}
	all.requestsOf[q.conn] = append(all.requestsOf[q.conn], q)
	r.deferred.due.Raise()
}

// replayChange passes on a retained message that changes during a replay, so that each
// ends with every topic's latest. A session that is as sure to get it live needs no second copy.
func (r *Core) replayChange(now Instant, m *queue.Message) {
	for _, p := range r.replays.running {
		live := func(to Target) bool {
			return to.Session == p.Session && to.QoS >= p.QoS && (!r.Lossy(&to) || r.Lossy(&p.Target)) && (p.ID == 0 || to.IDs != nil && slices.Contains(*to.IDs, p.ID))
		}
		if topic.Match(p.Filter, m.Topic.Name) && !slices.ContainsFunc(r.index.Targets(m.Topic), live) {
			p.Send(now, m)
		}
	}
}

// replaySome starts a replay if there is room, and sends a batch of each that may go
// on. It reports whether it did anything.
func (r *Core) replaySome(now Instant) (progress bool) {
	all := &r.replays
	if progress = len(all.waiting) > 0 && len(all.running) < maxReplays; progress {
		p := &replay{Request: all.requestsOf[all.waiting[0]][0]}
		all.running, all.waiting = append(all.running, p), all.waiting[1:]
		p.rest = r.findRetained(p.Request)
	}
	for _, p := range slices.Clone(all.running) {
		if uint64(p.after) <= r.commits.committed.Load() || r.Failure != nil {
			r.replayBatch(now, p)
			r.Yield(batchSize)
			progress = true
		}
	}
	return progress
}

func (r *Core) replayBatch(now Instant, p *replay) {
	batch := p.rest[:min(len(p.rest), batchSize)]
	for _, m := range batch {
		if r.retained.tree.Get(m.Topic.Name) == m {
			p.Send(now, m)
		}
	}
	if kept := p.Session.Persistent; kept != nil && kept.withholding {
		p.after = r.commits.open
	}
	if p.rest = p.rest[len(batch):]; len(p.rest) > 0 && p.Wanted() {
		return
	}
	all, c := &r.replays, p.conn
	all.running = slices.DeleteFunc(all.running, func(other *replay) bool { return other == p })
	if all.requestsOf[c] = all.requestsOf[c][1:]; len(all.requestsOf[c]) > 0 {
		all.waiting = append(all.waiting, c)
	} else {
		delete(all.requestsOf, c)
	}
	p.finish(now)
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
