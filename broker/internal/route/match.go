package route

// cachedTargets bounds the subscribers remembered by all topics together.
const cachedTargets = 1 << 20

// target is a session that a topic's messages go to, at the highest QoS of its
// matching filters.
type target struct {
	session *session
	qos     uint8
	lossy   bool
}

// matchCache lets each topic remember its targets until a subscription changes.
type matchCache struct {
	generation uint64
	size       int
	stamp      uint64
}

func (m *matchCache) forget(t *Topic) {
	m.size -= cap(t.targets)
	t.targets, t.generation = nil, 0
}

func (r *Router) targetsOf(t *Topic) []target {
	if t.generation != r.matches.generation {
		r.match(t)
	}
	return t.targets
}

func (r *Router) match(t *Topic) {
	m := &r.matches
	if m.size > cachedTargets {
		for _, other := range r.topics.byName {
			m.forget(other)
		}
	}
	m.forget(t)
	m.stamp++
	r.filters.Match(t.Name, func(subscriptions []*subscription) {
		for _, sub := range subscriptions {
			s := sub.session
			switch {
			case sub.from == unknown:
			case s.stamp == m.stamp:
				t.targets[s.target].qos = max(t.targets[s.target].qos, sub.qos)
				t.targets[s.target].lossy = t.targets[s.target].lossy && sub.lossy
			// A shared session's serials must not depend on one broker's users file.
			case s.mayRead(t.Name), s.cursor != nil && s.backlog != nil:
				s.stamp, s.target = m.stamp, len(t.targets)
				t.targets = append(t.targets, target{s, sub.qos, sub.lossy})
			}
		}
	})
	t.generation = m.generation
	m.size += cap(t.targets)
}
