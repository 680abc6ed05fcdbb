// Package local is the keeper of a broker that stands alone. It keeps sessions,
// retained messages and wills under keys in a store, and what persistent sessions
// are owed in the store's log. Messages reach their queues as they are published.
// It must not know any front, or how the store lays out its files.
package local

import (
	"context"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// The keys of the store. A later release must still read them.
const (
	clockKey       = "clock"
	sessionPrefix  = "session/"
	filterPrefix   = "filter/"
	retainedPrefix = "retained/"
	willPrefix     = "will/"
)

func sessionKey(id uint64) string { return fmt.Sprintf("%s%016x", sessionPrefix, id) }

func filterKey(id uint64, filter string) string {
	return fmt.Sprintf("%s%016x/%s", filterPrefix, id, filter)
}

// Keeper implements route.Keeper. All but its store is under the router's lock.
type Keeper struct {
	r     *route.Core
	store store.Store

	next         changes
	pendingBytes int64           // in next, and in the commit under way
	wills        map[string]bool // the clients whose wills are stored

	lastSeq, committedSeq uint64
	backlogs              map[uint64]*backlog // by id
	indexed               int64               // the runs in all their indexes
	wanted                []*backlog          // wait for a read
	cache                 cache
}

// New returns a keeper that carries on from what s holds, or with nil, keeps
// everything in memory. The caller must call Run, and closes s.
func New(now time.Time, config route.Config, s store.Store) (k *Keeper, err error) {
	k = &Keeper{store: s, wills: map[string]bool{}, backlogs: map[uint64]*backlog{}}
	k.next.state, k.cache.entries = map[string][]byte{}, map[uint64]*entry{}
	if k.r, err = route.New(now, config, k); err != nil {
		return nil, err
	}
	if k.r.Volatile = s == nil; k.r.Volatile {
		k.store = store.NewMemory()
	}
	k.r.Lock()
	defer k.r.Unlock()
	return k, k.restore(now)
}

// Router returns the router that k keeps for.
func (k *Keeper) Router() *route.Router { return k.r.Router() }

// Claim has nothing to do, as every name is this broker's.
func (*Keeper) Claim(*route.Hello) func(context.Context) error { return nil }

// FetchRetained has nothing to do, as the router holds them all.
func (*Keeper) FetchRetained(*route.Request) (bool, *route.Refusal) { return false, nil }

// Drained is always true, as messages are queued when they are accepted.
func (*Keeper) Drained() bool { return true }

// OpenSession implements route.Keeper.
func (k *Keeper) OpenSession(now route.Instant, hello *route.Hello, c *route.Conn) (*route.Session, *route.Refusal) {
	k.r.TakeOver(now, hello.Name, hello.Stream)
	s := k.r.Session(hello.Name)
	if c.Present = s != nil && hello.Resumes(s.User); c.Present {
		k.r.Withhold(s) // has its backlog read after the next commit, which may hold the last of it
		return s, nil
	}
	if s != nil {
		k.CloseSession(now, s, route.TakenOver, false)
		k.r.Await(c)
	}
	s = &route.Session{Name: hello.Name, User: hello.User()}
	if hello.Persistent {
		s.Persistent = k.r.NewPersistent(0)
		k.addBacklog(s, k.lastSeq)
	}
	k.r.AddSession(s)
	return s, nil
}

// CloseSession implements route.Keeper.
func (k *Keeper) CloseSession(now route.Instant, s *route.Session, _ route.Reason, keep bool) {
	if b, persistent := s.Backlog.(*backlog); persistent {
		k.unload(b)
		k.r.RequestCommit() // a client that starts afresh could not tell a repeat
		if !keep {
			k.deleteBacklog(b)
		}
	}
	if !keep {
		k.r.RemoveSession(now, s)
		return
	}
	k.r.MarkAbsent(s, now)
	k.r.MarkChanged(s)
}

// StoreWill lets a client in while the store fails, with its will in memory alone.
func (k *Keeper) StoreWill(s *route.Session, w *route.Will, keepAlive time.Duration) {
	if w != nil && w.Due != 0 {
		k.r.ScheduleWill(s.Name, s.User, w, w.Due)
	}
	var value []byte
	switch {
	case k.r.Volatile, w == nil && !k.wills[s.Name]:
		return
	case w == nil:
		delete(k.wills, s.Name)
	case !k.bestEffort("a will", s):
		return
	default:
		k.wills[s.Name], value = true, codec.Will{User: s.User, Will: *w, KeepAlive: keepAlive}.Append(nil)
	}
	if k.set(willPrefix+s.Name, value); s.Conn != nil && k.r.Failure == nil {
		k.r.AwaitAttempt(s.Conn)
	}
}

// bestEffort comes before a write that the client does not depend on, and reports
// whether to make it. While the store fails, it waits in memory as far as there is room.
func (k *Keeper) bestEffort(what string, s *route.Session) bool {
	if k.r.Failure == nil {
		k.next.bestEffort++
		return true
	}
	if k.r.Stats.Unstored++; k.next.warnings < warningsPerRetry {
		k.next.warnings++
		k.r.Logger.Warn(what+" could not be stored, and is kept in memory only", "client", s.Name)
	}
	return !k.backedUp()
}

// backedUp reports that the changes which wait for the store have used their share of memory.
func (k *Keeper) backedUp() bool { return k.pendingBytes >= k.r.Limits.Memory/16 }

// StoreFilter implements route.Keeper.
func (k *Keeper) StoreFilter(sub *route.Subscription, removed bool) {
	if p := sub.Session.Persistent; p != nil && removed {
		k.set(filterKey(p.ID, sub.Filter), nil)
	} else if p != nil {
		k.set(filterKey(p.ID, sub.Filter), codec.AppendOptions(nil, sub.Options))
	}
}

// CheckPublish lets a message at QoS 0 pass while the store fails, as it gets no ACK.
func (k *Keeper) CheckPublish(_ *route.Session, p *route.Publication, targets []route.Target) error {
	failure := k.r.Failure
	if failure == nil && !k.backedUp() || failure != nil && p.QoS == 0 {
		return nil
	}
	writes := p.Retain && !k.r.Volatile
	for i := range targets {
		writes = writes || k.needsStore(&targets[i])
	}
	switch {
	case !writes:
		return nil
	case failure != nil:
		return failure
	}
	return route.ErrBusy
}

// needsStore reports that a message must be stored for a target. A lossy one goes
// without while the store fails.
func (k *Keeper) needsStore(to *route.Target) bool {
	return to.Session.Persistent != nil && (k.r.Failure == nil || !k.r.Lossy(to))
}

// Publish implements route.Keeper.
func (k *Keeper) Publish(now route.Instant, s *route.Session, m *queue.Message, p *route.Publication, targets []route.Target) (wait bool) {
	var e *entry
	for i := range targets {
		to := &targets[i]
		stored := k.needsStore(to)
		wait = wait || stored // for the message, or for the count of its loss
		switch {
		case to.Session.Persistent != nil && !stored:
			k.r.Lose(to.Session, 1, "disk")
		case k.r.Drops(now, to):
		case stored:
			e = k.enqueue(now, to.Session, route.EntryFor(to, m, p.Retain), e)
		default:
			k.r.Push(now, to.Session, route.EntryFor(to, m, p.Retain))
		}
	}
	if k.append(e); p.Retain {
		k.r.Retain(now, m, s.User)
		k.storeRetained(s, m)
	}
	return (wait || p.Retain) && m.QoS > 0
}

func (k *Keeper) storeRetained(s *route.Session, m *queue.Message) {
	if k.r.Volatile || (m.QoS == 0 || k.r.Failure != nil) && !k.bestEffort("a retained message", s) {
		return
	}
	var value []byte
	if len(m.Payload()) > 0 {
		stored := codec.MessageOf(m)
		stored.User = s.User
		value = stored.Append(nil)
	}
	k.set(retainedPrefix+m.Topic.Name, value)
}

// ExpireRetained implements route.Keeper.
func (k *Keeper) ExpireRetained(name string) { k.set(retainedPrefix+name, nil) }

// Enqueue implements route.Keeper.
func (k *Keeper) Enqueue(now route.Instant, s *route.Session, e queue.Entry) {
	if s.Persistent == nil {
		k.r.Push(now, s, e)
		return
	}
	e.Message = k.r.Pool.Copy(e.Message)
	k.append(k.enqueue(now, s, e, nil))
	k.r.Pool.Release(e.Message)
}
