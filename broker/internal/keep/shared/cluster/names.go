package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// names lets one goroutine at a time work on a name, in the order in which they came.
type names struct {
	mu   sync.Mutex
	busy map[string]*nameLock
	// claimed holds recent claims, whose clients may never connect.
	claimed map[string]time.Time
	taking  *semaphore.Weighted
}

type nameLock struct {
	*semaphore.Weighted
	users int
}

// concurrentClaims keeps a crowd that connects at once from queueing at NATS, in
// front of the commits of those who are connected already.
const concurrentClaims = 32

func (n *names) init() {
	n.busy, n.claimed, n.taking = map[string]*nameLock{}, map[string]time.Time{}, semaphore.NewWeighted(concurrentClaims)
}

func (n *names) lock(ctx context.Context, name string) (unlock func(), err error) {
	n.mu.Lock()
	l := n.busy[name]
	if l == nil {
		l = &nameLock{Weighted: semaphore.NewWeighted(1)}
		n.busy[name] = l
	}
	l.users++
	n.mu.Unlock()
	leave := func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if l.users--; l.users == 0 {
			delete(n.busy, name)
		}
		if _, found := n.claimed[name]; found {
			n.claimed[name] = time.Now()
		}
	}
	if err := l.Acquire(ctx, 1); err != nil {
		leave()
		return nil, err
	}
	return func() { leave(); l.Release(1) }, nil
}

// note needs the name's lock.
func (n *names) note(name string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.claimed[name] = time.Now()
}

// takeIdle returns, and forgets, the claims that nobody has worked on for a while.
func (n *names) takeIdle(idle time.Duration) (list []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for name, at := range n.claimed {
		if n.busy[name] == nil && time.Since(at) >= idle {
			list = append(list, name)
			delete(n.claimed, name)
		}
	}
	return list
}

func (n *names) isNoted(name string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, found := n.claimed[name]
	return found
}

// claim makes hello's name this broker's, and offers the router its session.
func (n *Node) claim(ctx context.Context, hello *route.Hello) error {
	n.mu.RLock()
	defer n.mu.RUnlock()
	m := n.member
	if m == nil {
		return route.Refuse(route.Unavailable, "the broker has lost touch with NATS")
	}
	// Long enough for a dead owner's lease to run out.
	ctx, cancel := context.WithTimeout(ctx, 2*(n.config.Lease+n.config.timeout()))
	defer cancel()
	defer context.AfterFunc(m.life, cancel)()
	sameUser := func(e *entry, record *codec.Session, connected bool) error {
		if len(e.value) == 0 {
			record.User = hello.User()
		}
		inUse := connected || record.Persistent() && !shared.Passed(shared.Ends(record), time.Now()) || record.WillDelay > 0
		if inUse && n.router.Guards(record.User, hello) {
			return route.NameOfAnother(hello.Name)
		}
		return nil
	}
	err := m.withName(ctx, eviction{Name: []byte(hello.Name), Stream: hello.Stream}, sameUser, func(stored *shared.Stored) error {
		n.keeper.Offer(hello, stored)
		return nil
	})
	if _, refused := errors.AsType[*route.Refusal](err); err != nil && !refused {
		return fmt.Errorf("the broker cannot claim the name %.80q through NATS: %w", hello.Name, err)
	}
	return err
}

// check looks at a record before its name is taken, and ends that with an error.
type check func(e *entry, record *codec.Session, connected bool) error

// withName takes a name, from its owner if need be, and calls use with its session.
func (m *member) withName(ctx context.Context, want eviction, allowed check, use func(*shared.Stored) error) error {
	name := string(want.Name)
	unlock, err := m.names.lock(ctx, name)
	if err != nil {
		return err
	}
	defer unlock()
	for attempt := 0; ; attempt++ {
		stored, err := m.take(ctx, want, allowed)
		if _, final := errors.AsType[permanentError](err); final {
			return err
		}
		if err == nil {
			return use(stored)
		}
		if attempt > 0 && !pause(ctx, retryInterval) {
			return err
		}
	}
}

var errAskedOwner = errors.New("another broker has it")

func (m *member) take(ctx context.Context, want eviction, allowed check) (*shared.Stored, error) {
	if err := m.names.taking.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	release := sync.OnceFunc(func() { m.names.taking.Release(1) })
	defer release()
	name := string(want.Name)
	e, err := m.get(ctx, m.subjects.record(name))
	if err != nil {
		return nil, err
	}
	stored := &shared.Stored{}
	if len(e.value) > 0 {
		if stored.Record, err = codec.ParseSharedSession(e.value); err != nil {
			return nil, permanentError{fmt.Errorf("%s: %w: purge that subject to start afresh", e.subject, err)}
		}
	}
	connected, err := m.alive(ctx, e.owner())
	if err != nil {
		return nil, err
	}
	if err := allowed(e, &stored.Record, connected); err != nil {
		return nil, permanentError{err}
	}
	if connected {
		release() // another broker may be slow to answer
		if err := m.evict(ctx, e.owner(), want); err != nil {
			return nil, err
		}
		return nil, errAskedOwner
	}
	m.names.note(name)
	seq, err := m.swap(ctx, e, owned(keyed(e.subject, stored.Record.AppendShared(nil)), m.id))
	if err != nil {
		return nil, err
	}
	return stored, m.fetch(ctx, name, stored, seq)
}

// fetch reads the rest of a session whose record was claimed at seq.
func (m *member) fetch(ctx context.Context, name string, stored *shared.Stored, seq uint64) error {
	record := &stored.Record
	part := func(present bool, subject string) ([]byte, error) {
		if !present {
			return nil, nil
		}
		e, err := m.get(ctx, subject)
		if err != nil {
			return nil, err
		} else if e.seq == 0 || e.seq > seq {
			return nil, fmt.Errorf("%s does not belong to its session's record", subject)
		}
		return e.value, nil
	}
	var damage error
	filters, err := part(record.HasFilters, m.subjects.filters(name))
	if err == nil && record.HasFilters {
		stored.Filters, damage = codec.ParseSpans(filters)
	}
	if err == nil {
		stored.Will, err = part(record.WillDelay > 0, m.subjects.will(name))
	}
	if err == nil && record.HasDirect {
		_, err = m.read(ctx, []string{m.subjects.direct(record.ID) + "*"}, 0, seq, func(e *entry) bool {
			if len(e.value) > 0 {
				d, err := codec.ParseDirect(e.value)
				stored.Direct, damage = append(stored.Direct, d), cmp.Or(damage, err)
			}
			return true
		})
		slices.SortFunc(stored.Direct, func(a, b codec.Direct) int { return a.Compare(b.Position) })
	}
	if damage != nil {
		return permanentError{route.Refuse(route.Storage, "the stored session %.80q cannot be read: %v", name, damage)}
	}
	if err == nil && record.Persistent() {
		// Its last broker may have been further on in the log than this one.
		err = m.catchUp(ctx, seq)
	}
	return err
}

// release ends the name's connection here, and leaves its record with no owner.
// It needs the name's lock.
func (m *member) release(ctx context.Context, want eviction) error {
	name := string(want.Name)
	var why *route.Refusal
	if want.Behind {
		why = shared.BehindHistory()
	}
	m.router.Flush(ctx, name)
	m.keeper.Evict(time.Now(), name, want.Stream, why)
	if err := m.flush(ctx); err != nil {
		return err
	}
	e, err := m.get(ctx, m.subjects.record(name))
	if err == nil && e.owner() == m.id { // it was claimed, and never connected
		_, err = m.swap(ctx, e, keyed(e.subject, e.value))
	}
	return err
}

// sweep releases the names that were claimed in vain.
func (m *member) sweep(ctx context.Context) {
	for pause(ctx, m.config.beat()) {
		inParallel(m.names.takeIdle(m.config.Lease+m.config.timeout()), func(name string) {
			if m.keeper.Connected(name) {
				return
			}
			unlock, err := m.names.lock(ctx, name)
			if err != nil {
				return
			}
			defer unlock()
			if !m.names.isNoted(name) && !m.keeper.Connected(name) && m.release(ctx, eviction{Name: []byte(name)}) != nil {
				m.names.note(name)
			}
		})
	}
}
