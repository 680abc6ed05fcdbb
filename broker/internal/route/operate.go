package route

import (
	"cmp"
	"context"
	"net/netip"
	"time"
)

const (
	// answerTopic carries the answers to an operator's commands. Nothing is published
	// under it, so no subscription brings them.
	answerTopic = controlPrefix + "answer"
	// answerRoom is how much of an answer waits in a queue at a time.
	answerRoom = 256 << 10
	// clearsPerCommit keeps the commits short that other clients wait for too.
	clearsPerCommit = 1024
)

// SessionInfo is what an operator is told of a session.
type SessionInfo struct {
	Name, User            string
	Connected, Persistent bool
	Front                 string
	Remote                netip.Addr
	Broker                string // for a keeper that knows of several
	Away                  time.Duration
	Filters               []string
	Queued                int
	QueuedBytes           int64
	QueuedMore            bool // it may be owed more than is counted
}

// ListSessions describes the sessions that the router holds, in no order.
func (router *Router) ListSessions(now time.Time) []SessionInfo {
	r := router.lock()
	count := len(r.sessions)
	r.Unlock()
	list := make([]SessionInfo, 0, count+batchSize) // too slow for the lock, as growing it would be
	r.Lock()
	defer r.Unlock()
	for s := range r.Sessions() {
		info := SessionInfo{Name: s.Name, User: s.User, Persistent: s.outlives(), Queued: s.Queue.Len(), QueuedBytes: int64(s.Queue.Bytes)}
		if c := s.Conn; c != nil {
			info.Connected, info.Front, info.Remote = true, c.front.Value(), c.Remote()
		} else if s.Persistent != nil {
			info.Away = r.At(now).Since(s.Persistent.LeftAt)
		}
		if s.Backlog != nil {
			count, bytes := s.Backlog.Size()
			info.QueuedMore = s.Backlog.Behind() && count <= info.Queued
			info.Queued, info.QueuedBytes = max(info.Queued, count), max(info.QueuedBytes, bytes)
		}
		for filter := range s.Subscriptions {
			info.Filters = append(info.Filters, filter)
			r.Yield(1)
		}
		list = append(list, info)
	}
	return list
}

// Kick ends the name's connection, and reports whether it had one. With discard it
// ends the session too, and its client may be away.
func (router *Router) Kick(now time.Time, name string, discard bool) (connected bool, err error) {
	r := router.lock()
	defer r.Unlock()
	switch s := r.named[name]; {
	case s == nil:
		return false, NoSuchSession(name)
	case s.Conn != nil:
		r.close(r.At(now), s.Conn, Refuse(Kicked, "an operator ended the connection"), s.outlives() && !discard)
		return true, nil
	case !discard:
		return false, NotConnected(name)
	default:
		r.end(s)
		if o := r.takeOrphan(name); o != nil { // a will waits no longer than its session
			r.PublishStoredWill(r.At(now), s, o.user, o.will)
		}
		r.keeper.CloseSession(r.At(now), s, Kicked, false)
		return false, nil
	}
}

// NoSuchSession is the refusal of a kick for a name that is not known.
func NoSuchSession(name string) *Refusal {
	return Refuse(Protocol, "no session has the name %.80q: pipit clients lists them", name)
}

// NotConnected is the refusal of a kick for a session whose client is away.
func NotConnected(name string) *Refusal {
	return Refuse(Protocol, "%.80q is away: --discard deletes its session, with the messages that wait for it", name)
}

// ClearRetained drops the clients' retained messages that the router holds and filter
// matches, as if they had expired. It returns how many, once that is stored.
func (router *Router) ClearRetained(ctx context.Context, filter string) (cleared int, err error) {
	r := router.lock()
	defer r.Unlock()
	for m := range r.retained.tree.Select(filter) {
		if m != nil && checkPublisher(nil, m.Topic.Name) == nil {
			name := m.Topic.Name
			r.ChargeRetained(name, "", 0, 0)
			r.unretain(name)
			r.keeper.ExpireRetained(name)
			if cleared++; cleared%clearsPerCommit == 0 {
				if err := r.awaitCommit(ctx); err != nil {
					return cleared, err
				}
			}
		}
		r.Yield(1)
	}
	return cleared, r.awaitCommit(ctx)
}

// signalWaker stands in for a front.
type signalWaker struct{ Signal }

func (w signalWaker) Wake() { w.Raise() }

// AwaitCommit returns once all that has changed by now is stored, or has failed to be.
func (router *Router) AwaitCommit(ctx context.Context) error {
	r := router.lock()
	defer r.Unlock()
	return r.awaitCommit(ctx)
}

// awaitCommit gives up the lock while it waits.
func (r *Core) awaitCommit(ctx context.Context) error {
	woken := signalWaker{NewSignal()}
	waiter := &Conn{core: r, waker: woken}
	r.AwaitAttempt(waiter)
	r.Unlock()
	select {
	case <-woken.Signal:
	case <-ctx.Done():
	}
	if r.Lock(); uint64(waiter.Ticket()) > r.commits.committed.Load() {
		return Refuse(Storage, "the change is not stored, so a crash would undo it: %v", cmp.Or(r.Failure, Refuse(Storage, "its commit did not end")))
	}
	return nil
}

// Identity says whose the connection is. None of it changes, so it needs no lock.
func (c *Conn) Identity() (name, user string, persistent bool) {
	return c.session.Name, c.session.User, c.session.Persistent != nil
}

// Answer queues a message for this connection alone, which must not be persistent. It
// returns ErrBusy, with no Wake to follow, while earlier ones fill the queue.
func (c *Conn) Answer(now time.Time, payload []byte) error {
	if !c.lock() {
		return c.Closed()
	}
	defer c.unlock()
	r, s, at := c.core, c.session, c.core.At(now)
	if refusal := checkSender(s.rights, answerTopic); refusal != nil {
		return refusal
	}
	if s.Queue.Bytes >= min(answerRoom, r.Limits.Queue) {
		return ErrBusy
	}
	m := r.Pool.New(r.Topics.Intern(answerTopic), payload, 0, 1, at)
	defer r.Pool.Release(m)
	lost := s.Lost
	if r.sendDirect(at, Target{Session: s, Options: Options{QoS: 1}}, m, false); s.Lost != lost {
		return Refuse(Limit, "the broker has no room for its answer")
	}
	return nil
}
