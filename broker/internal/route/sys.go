package route

import (
	"strconv"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/queue"
	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	sysPrefix = "$SYS/"
	// A subscriber to subscribersPrefix+name is told how many subscribe to exactly
	// that name: at once, and whenever one of them subscribes or leaves.
	subscribersPrefix = sysPrefix + "subscribers/"
)

// Announce publishes and retains the broker's own message under $SYS/. It is not
// stored, and not queued for sessions that are away.
func (router *Router) Announce(now time.Time, name string, payload []byte) {
	r := router.lock()
	defer r.Unlock()
	at := r.At(now)
	m := r.Pool.New(r.Topics.Intern(sysPrefix+name), payload, 0, 0, at)
	defer r.Pool.Release(m)
	r.announce(at, m)
	r.Retain(at, m)
}

func (r *Core) announce(now Instant, m *queue.Message) {
	for _, to := range r.index.Targets(m.Topic) {
		if !to.Session.away() {
			r.sendDirect(now, to, m, false)
		}
	}
}

func (r *Core) subscriberCount(now Instant, name string) *queue.Message {
	count := strconv.AppendInt(nil, int64(r.index.Count(name)), 10)
	return r.Pool.New(r.Topics.Intern(subscribersPrefix+name), count, 0, 1, now)
}

func (r *Core) greetWatcher(now Instant, sub *Subscription) {
	if name, ok := strings.CutPrefix(sub.Filter, subscribersPrefix); ok && !topic.HasWildcard(name) && sub.Session.mayRead(sub.Filter) {
		m := r.subscriberCount(now, name)
		defer r.Pool.Release(m)
		r.sendDirect(now, sub.Target, m, true)
	}
}

func (r *Core) announceSubscribers(now Instant, filter string) {
	if !topic.HasWildcard(filter) && r.index.Count(subscribersPrefix+filter) > 0 {
		m := r.subscriberCount(now, filter)
		defer r.Pool.Release(m)
		r.announce(now, m)
	}
}
