package mqttsn

import "time"

// generationSize is how many peers a recent is sure to remember.
const generationSize = 4096

// recent remembers something about peers that have no session, for a while and
// in bounded memory: when the newer of its two maps is full, the older is dropped.
type recent[V any] struct {
	lifetime     time.Duration
	newer, older map[peer]*dated[V]
}

type dated[V any] struct {
	value V
	added time.Time
}

// get returns nil for a peer that is not remembered.
func (r *recent[V]) get(now time.Time, p peer) *V {
	entry := r.newer[p]
	if entry == nil {
		entry = r.older[p]
	}
	if entry == nil || now.Sub(entry.added) >= r.lifetime {
		return nil
	}
	return &entry.value
}

// add starts afresh for p, and returns its zero value to fill in.
func (r *recent[V]) add(now time.Time, p peer) *V {
	if r.newer == nil || len(r.newer) >= generationSize {
		r.newer, r.older = map[peer]*dated[V]{}, r.newer
	}
	entry := &dated[V]{added: now}
	r.newer[p] = entry
	return &entry.value
}

func (r *recent[V]) remove(p peer) {
	delete(r.newer, p)
	delete(r.older, p)
}

// minShare is open to each client even when others have used a budget up.
const minShare = 1 << 10

// budget bounds the bytes that all clients hold together.
type budget struct{ used, limit int64 }

// share is one client's part of a budget.
type share struct {
	of   *budget
	used int64
}

func (s *share) fits(cost int) bool {
	return cost <= 0 || s.of.used+int64(cost) <= s.of.limit || s.used+int64(cost) <= minShare
}

// charge gives bytes back if cost is negative.
func (s *share) charge(cost int) {
	s.used += int64(cost)
	s.of.used += int64(cost)
}

func (s *share) release() { s.charge(-int(s.used)) }
