package route

import (
	"strconv"
	"strings"
	"time"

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
func (r *Router) Announce(now time.Time, name string, payload []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	at := r.clock.at(now)
	m := r.newMessage(r.topicNamed(sysPrefix+name), payload, 0, 0, at)
	r.announce(at, m)
	r.retain(m)
	r.drop(m)
}

func (r *Router) announce(now instant, m *message) {
	var present []target
	for _, to := range r.targetsOf(m.topic) {
		if !to.session.away() {
			present = append(present, to)
		}
	}
	r.keeper.hand(now, m, present, false)
}

func (r *Router) subscriberCount(now instant, name string) *message {
	count := strconv.AppendInt(nil, int64(len(r.filters.Get(name))), 10)
	return r.newMessage(r.topicNamed(subscribersPrefix+name), count, 0, 1, now)
}

func (r *Router) greetWatcher(now instant, s *session, filter string, qos uint8) {
	if name, ok := strings.CutPrefix(filter, subscribersPrefix); ok && !topic.HasWildcard(name) && s.mayRead(filter) {
		m := r.subscriberCount(now, name)
		r.keeper.hand(now, m, []target{{session: s, qos: qos}}, true)
		r.drop(m)
	}
}

func (r *Router) announceSubscribers(now instant, filter string) {
	if !topic.HasWildcard(filter) && r.filters.Get(subscribersPrefix+filter) != nil {
		m := r.subscriberCount(now, filter)
		r.announce(now, m)
		r.drop(m)
	}
}
