package shared

import (
	"slices"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
	"github.com/pipit-iot/pipit/internal/topic"
)

const requestsPerFetch = 1024

// request is due once the log has arrived as far as a commit that was made after
// it, so that it sees what was retained before, and nothing else that was published before.
type request struct {
	*route.Request
	after    uint64
	reserved int // of its session's filter bytes
}

// Fetch is some requests that wait only for their retained messages: the driver Adds
// those that Filters match after one entry and through another, and calls Complete.
// Nothing may Arrive meanwhile. If they are too many for that, it calls Send in place
// of Complete, while messages arrive. Due then returns the fetch again, for what has
// changed since.
type Fetch struct {
	Filters        []string
	After, Through uint64
	// Rounds counts the calls of Send.
	Rounds int

	k        *Keeper
	requests []request
	next     []request // later ones of the same sessions, which take effect in order
	found    []Message
	room     int64
	dropped  map[string]uint64 // by filter
}

// Due returns the next fetch, or nil.
func (k *Keeper) Due() (f *Fetch) {
	k.r.Lock()
	defer k.r.Unlock()
	defer func() {
		if f != nil { // there may be more
			k.news.Raise()
		}
	}()
	if len(k.sent) > 0 {
		f, k.sent = k.sent[0], k.sent[1:]
		f.Through = k.head
		return f
	}
	if len(k.due) == 0 || k.due[0].after > k.head {
		return nil
	}
	f = &Fetch{k: k, Through: k.head, room: k.r.Limits.Retained, dropped: map[string]uint64{}}
	for len(k.due) > 0 && k.due[0].after <= k.head && len(f.Filters) < filtersPerRead && len(f.requests) < requestsPerFetch {
		q, c := k.due[0], cursorOf(k.due[0].Session)
		if k.due = k.due[1:]; c.fetch != nil && c.fetch != f {
			c.fetch.next = append(c.fetch.next, q)
		} else if c.fetch, f.requests = f, append(f.requests, q); q.Wanted() && !slices.Contains(f.Filters, q.Filter) {
			f.Filters = append(f.Filters, q.Filter)
		}
	}
	return f
}

// Add takes the retained message that is stored at m.Seq, just before its publication.
func (f *Fetch) Add(m Message) {
	if m.Seq >= f.Through { // its publication has yet to arrive
		return
	}
	if f.After = m.Seq; len(m.Payload) == 0 && f.Rounds == 0 {
		return
	}
	if f.room -= int64(m.stored().Cost()); f.room >= 0 {
		f.found = append(f.found, m)
		return
	}
	for _, filter := range f.Filters {
		if topic.Match(filter, m.Topic) {
			f.dropped[filter]++
		}
	}
}

// Send queues what was added. It calls commit whenever it has made enough to store.
func (f *Fetch) Send(now time.Time, commit func()) {
	f.send(now, commit, func(route.Instant, request) {})
	f.k.r.Lock()
	defer f.k.r.Unlock()
	f.After, f.Rounds, f.found = f.Through-1, f.Rounds+1, nil
	f.k.sent = append(f.k.sent, f)
	f.k.news.Raise()
}

// Complete queues what was added, and puts the subscriptions in force.
func (f *Fetch) Complete(now time.Time) {
	f.send(now, func() {}, func(at route.Instant, q request) {
		if count := f.dropped[q.Filter]; count > 0 && q.Wanted() {
			f.k.r.Lose(q.Session, count, "retained")
		}
		c := cursorOf(q.Session)
		c.filterBytes, c.fetch = c.filterBytes-q.reserved, nil
		q.Complete(at)
	})
	if len(f.next) > 0 {
		f.k.r.Lock()
		defer f.k.r.Unlock()
		f.k.due = append(f.next, f.k.due...)
	}
}

func (f *Fetch) send(now time.Time, commit func(), sent func(route.Instant, request)) {
	k, stored := f.k, 0
	slices.SortStableFunc(f.found, func(a, b Message) int { return strings.Compare(a.Topic, b.Topic) })
	at := k.lock(now)
	defer k.r.Unlock()
	for _, q := range f.requests {
		for i := 0; i < len(f.found) && q.Wanted(); i++ {
			if found := &f.found[i]; topic.Match(q.Filter, found.Topic) && k.valid(found) {
				m := k.load(at, found.stored(), queue.Position{})
				q.Send(at, m)
				if k.r.Pool.Release(m); q.Session.Persistent != nil {
					stored++
				}
			}
			if k.r.Yield(1); stored == directPerCommit {
				k.r.Unlock()
				commit()
				k.r.Lock()
				stored = 0
			}
		}
		sent(at, q)
		k.r.Yield(1)
	}
}
