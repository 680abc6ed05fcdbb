package cluster

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const rememberedDead = 1024

// peers is what a member knows of the brokers, itself included.
type peers struct {
	mu     sync.Mutex
	dead   map[string]bool
	heard  map[string]uint64 // the last revision that was seen of each lease
	deaths uint64            // counts those noticed
	oldest string            // the living broker that is the janitor
	bytes  uint64            // in the stream
}

func (p *peers) init() { p.dead, p.heard = map[string]bool{}, map[string]uint64{} }

func (p *peers) hear(id string, revision uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.heard) >= rememberedDead {
		clear(p.heard)
	}
	p.heard[id] = revision
}

func (p *peers) lastHeard(id string) uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.heard[id]
}

func (p *peers) isDead(id string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.dead[id]
}

func (p *peers) markDead(id string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.dead) >= rememberedDead {
		clear(p.dead)
	}
	p.dead[id] = true
	p.deaths++
}

func (m *member) lease(id string) string { return m.subjects.leases() + id }

// revoke ends a lease, unless it has been renewed. Its broker can never write again.
func (m *member) revoke(ctx context.Context, lease *entry) error {
	_, err := m.swap(ctx, lease, keyed(lease.subject, nil))
	return err
}

// retire ends the member's own lease.
func (m *member) retire(ctx context.Context) error {
	lease, err := m.get(ctx, m.lease(m.id))
	if err != nil || len(lease.value) == 0 {
		return err
	}
	return m.revoke(ctx, lease)
}

// alive returns false only for a broker that can never write again.
func (m *member) alive(ctx context.Context, id string) (bool, error) {
	if id == m.id || id == "" || m.peers.isDead(id) {
		return id == m.id, nil
	}
	lease, err := m.get(ctx, m.lease(id))
	if err == nil && lease.seq == 0 {
		err = m.revoke(ctx, lease) // a read can be stale, and a write cannot
	}
	if err != nil || len(lease.value) > 0 {
		return true, err
	}
	m.peers.markDead(id)
	return false, nil
}

// leases returns those of the living brokers by id, and the stream's state.
func (m *member) leases(ctx context.Context) (map[string]*entry, *jetstream.StreamState, error) {
	request, cancel := context.WithTimeout(ctx, m.config.timeout())
	defer cancel()
	// A handle of its own, since Info changes it.
	stream, err := m.js.Stream(request, m.subjects.stream())
	if err != nil {
		return nil, nil, err
	}
	info, err := stream.Info(request, jetstream.WithSubjectFilter(m.subjects.leases()+"*"))
	if err != nil {
		return nil, nil, err
	}
	living := map[string]*entry{}
	for subject := range info.State.Subjects {
		id := strings.TrimPrefix(subject, m.subjects.leases())
		if m.peers.isDead(id) {
			continue
		}
		lease, err := m.get(ctx, subject)
		switch {
		case err != nil:
			return nil, nil, err
		case len(lease.value) > 0:
			living[id] = lease
			m.peers.hear(id, lease.seq)
		case lease.seq != 0:
			m.peers.markDead(id)
		}
	}
	return living, &info.State, nil
}

// watch revokes the leases that brokers have stopped renewing. It goes by
// no clock but its own, and counts only time in which it could write itself, so
// that an outage of NATS makes nobody look dead.
func (m *member) watch(ctx context.Context) {
	type look struct {
		revision uint64
		silent   time.Duration
	}
	var (
		seen   map[string]look
		lookAt time.Time
	)
	for ok := true; ok; ok = pause(ctx, m.config.beat()) {
		living, state, err := m.leases(ctx)
		if err != nil || living[m.id] == nil || m.failing() {
			seen = nil
			continue
		}
		passed, now := min(time.Since(lookAt), 2*m.config.beat()), map[string]look{}
		if m.revision.Load() == seen[m.id].revision && seen[m.id].silent > m.config.beat() {
			passed = 0 // this broker's own writes are stuck
		}
		lookAt = time.Now()
		for id, lease := range living {
			s := look{revision: lease.seq}
			if seen[id].revision == lease.seq {
				s.silent = seen[id].silent + passed
			}
			if now[id] = s; id != m.id && s.silent >= m.config.Lease && m.revoke(ctx, lease) == nil {
				m.log.Warn("a broker has stopped renewing its lease, and is taken for dead", "broker", id)
				m.peers.markDead(id)
				delete(living, id)
			}
		}
		if seen = now; state.Bytes <= uint64(m.config.History) {
			m.keeper.SetRetained(0) // there is room, and no trim will come to say so
		}
		m.peers.mu.Lock()
		m.peers.oldest, m.peers.bytes = slices.Min(slices.Collect(maps.Keys(living))), state.Bytes
		m.peers.mu.Unlock()
	}
}
