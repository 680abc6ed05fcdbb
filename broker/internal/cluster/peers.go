package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"
)

const (
	// waitingRequests bounds those of other brokers. They ask again for any more.
	waitingRequests = 4096
	workers         = 64
	rememberedDead  = 1024
)

// peers is what a member knows of the brokers, itself included.
type peers struct {
	mu     sync.Mutex
	dead   map[string]bool
	deaths uint64 // counts those noticed
	eldest string // the living broker that is the janitor
	bytes  uint64 // in the stream
}

func (p *peers) init() { p.dead = map[string]bool{} }

func (p *peers) isDead(id string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.dead[id]
}

func (p *peers) bury(id string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.dead) >= rememberedDead {
		clear(p.dead)
	}
	p.dead[id] = true
	p.deaths++
}

func (m *member) lease(id string) string { return m.subjects.leases() + id }

// strike ends a lease, unless it has been renewed. Its broker can never write again.
func (m *member) strike(ctx context.Context, lease *entry) error {
	_, err := m.swap(ctx, lease, keyed(lease.subject, nil))
	return err
}

// retire ends the member's own lease.
func (m *member) retire(ctx context.Context) error {
	lease, err := m.get(ctx, m.lease(m.id))
	if err != nil || len(lease.value) == 0 {
		return err
	}
	return m.strike(ctx, lease)
}

// alive returns false only for a broker that can never write again.
func (m *member) alive(ctx context.Context, id string) (bool, error) {
	if id == m.id || id == "" || m.peers.isDead(id) {
		return id == m.id, nil
	}
	lease, err := m.get(ctx, m.lease(id))
	if err == nil && lease.seq == 0 {
		err = m.strike(ctx, lease) // a read can be stale, and a write cannot
	}
	if err != nil || len(lease.value) > 0 {
		return true, err
	}
	m.peers.bury(id)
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
		case lease.seq != 0:
			m.peers.bury(id)
		}
	}
	return living, &info.State, nil
}

// watch strikes off the brokers that have stopped renewing their leases. It goes by
// no clock but its own, and counts only time in which it could write itself, so
// that an outage of NATS makes nobody look dead.
func (m *member) watch(ctx context.Context) {
	type sighting struct {
		revision uint64
		silent   time.Duration
	}
	var (
		seen   map[string]sighting
		lookAt time.Time
	)
	for ok := true; ok; ok = pause(ctx, m.config.beat()) {
		living, state, err := m.leases(ctx)
		if err != nil || living[m.id] == nil || m.failing() {
			seen = nil
			continue
		}
		passed, now := min(time.Since(lookAt), 2*m.config.beat()), map[string]sighting{}
		if m.revision.Load() == seen[m.id].revision && seen[m.id].silent > m.config.beat() {
			passed = 0 // this broker's own writes are stuck
		}
		lookAt = time.Now()
		for id, lease := range living {
			s := sighting{revision: lease.seq}
			if seen[id].revision == lease.seq {
				s.silent = seen[id].silent + passed
			}
			if now[id] = s; id != m.id && s.silent >= m.config.Lease && m.strike(ctx, lease) == nil {
				m.log.Warn("a broker has stopped renewing its lease, and is taken for dead", "broker", id)
				m.peers.bury(id)
				delete(living, id)
			}
		}
		if seen = now; state.Bytes <= uint64(m.config.History) {
			m.shared.SetRetained(0) // there is room, and no trim will come to say so
		}
		m.peers.mu.Lock()
		m.peers.eldest, m.peers.bytes = slices.Min(slices.Collect(maps.Keys(living))), state.Bytes
		m.peers.mu.Unlock()
	}
}

func (m *member) failing() bool {
	m.health.mu.Lock()
	defer m.health.mu.Unlock()
	return m.health.failures[writing] != nil
}

// request is what one broker asks of another. The answer is empty, or an error.
type request struct {
	Evict *eviction `json:"evict,omitempty"`
	// Advance announces that the log will be trimmed up to this entry.
	Advance uint64 `json:"advance,omitempty"`
	// Retained is how many bytes the retained messages take. It comes with Advance.
	Retained int64 `json:"retained,omitempty"`
}

// eviction asks for a name.
type eviction struct {
	Name   []byte `json:"name"` // need not be UTF-8
	Stream uint64 `json:"stream,omitempty"`
	Behind bool   `json:"behind,omitempty"` // for the janitor, and not for a client
}

// evict needs the name's lock.
func (m *member) evict(ctx context.Context, owner string, want eviction) error {
	if owner == m.id {
		return m.release(ctx, want)
	}
	return m.ask(ctx, owner, request{Evict: &want})
}

func (m *member) ask(ctx context.Context, id string, r request) error {
	ctx, cancel := context.WithTimeout(ctx, m.config.timeout())
	defer cancel()
	body, err := json.Marshal(r)
	if err != nil {
		return err
	}
	reply, err := m.conn.RequestWithContext(ctx, m.subjects.peer(id), body)
	if err == nil && len(reply.Data) > 0 {
		err = errors.New(string(reply.Data))
	}
	if err != nil {
		return fmt.Errorf("asking broker %s: %w", id, err)
	}
	return nil
}

func (m *member) answer(ctx context.Context) {
	var group errgroup.Group
	group.SetLimit(workers)
	defer group.Wait() //nolint:errcheck // each error goes to whoever asked
	for {
		select {
		case <-ctx.Done():
			return
		case asked := <-m.requests:
			group.Go(func() error { return m.respond(ctx, asked) })
		}
	}
}

func (m *member) respond(ctx context.Context, asked *nats.Msg) error {
	ctx, cancel := context.WithTimeout(ctx, m.config.timeout())
	defer cancel()
	var r request
	err := json.Unmarshal(asked.Data, &r)
	if err == nil {
		err = m.carryOut(ctx, r)
	}
	if err != nil {
		return asked.Respond([]byte(err.Error()))
	}
	return asked.Respond(nil)
}

func (m *member) carryOut(ctx context.Context, r request) error {
	if r.Evict != nil {
		unlock, err := m.names.lock(ctx, string(r.Evict.Name))
		if err != nil {
			return err
		}
		defer unlock()
		return m.release(ctx, *r.Evict)
	}
	m.shared.SetRetained(r.Retained)
	if err := m.catchUp(ctx, r.Advance); err != nil {
		return err
	}
	m.shared.Advance(time.Now(), r.Advance)
	return m.flush(ctx)
}

// inParallel lets the names share commits.
func inParallel(names []string, do func(name string)) {
	var group errgroup.Group
	group.SetLimit(workers)
	for _, name := range names {
		group.Go(func() error { do(name); return nil })
	}
	_ = group.Wait()
}
