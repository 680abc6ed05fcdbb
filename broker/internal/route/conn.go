package route

import (
	"context"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"
	"unique"
)

// longestName bounds a client's name, which is a key in the store.
const longestName = 512

// Hello is what a client says when it connects.
type Hello struct {
	Front string // for the log
	// Name is unique across all fronts: a second connection takes the first one
	// over. A connection with no name takes over nothing, and cannot persist.
	Name  string
	Login Login
	// Persistent resumes the name's session, unless Fresh is set, and has it kept for
	// Expiry, or with 0 for Limits.Absence. Resume alone resumes one, and ends it with the connection.
	Persistent, Fresh, Resume bool
	Expiry                    time.Duration
	Will                      *Will
	// OptionalWill lets the client in without its will, if that is denied.
	OptionalWill bool
	// KeepAlive says how long the will waits for the client after a crash.
	KeepAlive time.Duration
	// Stream identifies one run of a client whose messages carry serials.
	Stream uint64
	// Claim is for the keeper, to know the hello that it has claimed a name for.
	Claim uint64

	admitted   bool
	credential string
	user       string
}

// User returns whose the session is that hello asks for, once the router has checked it.
func (hello *Hello) User() string { return hello.user }

// Resumes reports whether hello carries on with a session that this user left.
func (hello *Hello) Resumes(user string) bool {
	return (hello.Persistent || hello.Resume) && !hello.Fresh && user == hello.user
}

// Waker is told when a connection has news: something to Drain, room after
// ErrBusy, a settled ticket, lost messages, or its end. Wake is called under the
// router's lock, so it must neither block nor call the router.
type Waker interface{ Wake() }

// Flusher is a Waker whose client may have sent more than the front has read.
type Flusher interface {
	// Flush returns once what had arrived is handled, or when ctx ends. It is
	// called before a takeover, and not under the router's lock.
	Flush(ctx context.Context)
}

// Conn is one connection of a client to its session. Once it is closed, its
// methods do nothing, and those that can fail return why it was closed.
type Conn struct {
	// Accepted is the serial of the last message that the session had accepted
	// from Hello.Stream.
	Accepted uint64
	// Backlog tells a persistent session from an earlier one of the same name.
	Backlog uint64
	// Handled is the last serial that an earlier connection acknowledged. Drain may
	// still show messages up to it, which need only an Ack.
	Handled uint64
	// Present says that a persistent session was resumed.
	Present bool

	woken    bool // for its queue, and has not drained it since
	blocked  bool // waits for room
	overran  bool // has used up the extra room in its own queue
	urged    bool // see Urged
	asleep   bool
	policy   uint32 // the number of the one that let it in
	requests int32  // subscriptions that have yet to take effect

	front       unique.Handle[string]
	remote      [16]byte // where it connected from
	core        *Core
	session     *Session
	waker       Waker
	closed      atomic.Pointer[Refusal]
	tickets     tickets
	will        *Will
	keepAlive   time.Duration
	held        map[uint64]*Topic
	lastHeld    *Topic
	undelivered uint64
	activeAt    Instant // when its queue or its half-assembled message last moved
	reservation *reservation
}

// Connect opens a connection. Answer the client once its Ticket has settled.
func (router *Router) Connect(now time.Time, hello *Hello, waker Waker) (*Conn, error) {
	r := router.lock()
	defer r.Unlock()
	if s := r.named[hello.Name]; s != nil && s.Persistent != nil {
		r.fireIfDue(r.At(now), s.Persistent.expiry)
	}
	rights, refusal := r.checkHello(hello)
	if refusal != nil {
		return nil, r.turnAway(hello, refusal)
	}
	c := &Conn{core: r, waker: waker, keepAlive: hello.KeepAlive, activeAt: r.At(now), policy: r.policies}
	c.front, c.remote = unique.Make(hello.Front), hello.Login.Remote.As16()
	s, refusal := r.keeper.OpenSession(r.At(now), hello, c)
	if refusal != nil {
		return nil, r.turnAway(hello, refusal)
	}
	r.settleOrphan(r.At(now), s, c.Present)
	s.Conn, c.session = c, s
	r.setRights(s, rights)
	if s.Stream != hello.Stream {
		s.Stream, s.Accepted = hello.Stream, 0
	}
	if c.Accepted = s.Accepted; s.Persistent != nil {
		c.Backlog, c.Handled = s.Persistent.ID, s.Persistent.Handled
		r.StopTimer(s.Persistent.expiry)
		s.Persistent.LeftAt = 0
		expiry := Momentary
		if hello.Persistent {
			expiry = hello.Expiry
		}
		r.setExpiry(s, expiry)
	}
	r.setWill(c, hello.Will)
	r.Stats.Connected++
	r.Stats.Connections++
	r.Logger.Info("connected", "client", s.Name, "front", hello.Front, "from", hello.Login.Remote, "user", s.User, "resumed", c.Present)
	return c, nil
}

func (r *Core) checkHello(hello *Hello) (Rights, *Refusal) {
	rights, refusal := r.identify(hello)
	existing, orphan := r.named[hello.Name], r.orphans[hello.Name]
	switch {
	case refusal != nil:
	case r.stopping:
		refusal = Refuse(Shutdown, "the broker is stopping")
	case len(hello.Name) > longestName:
		refusal = Refuse(Protocol, "a client's name is limited to %d bytes", longestName)
	case hello.Persistent && hello.Name == "":
		refusal = Refuse(Protocol, "a persistent session needs a name")
	case existing != nil && r.guards(existing.User, hello), orphan != nil && r.guards(orphan.user, hello):
		refusal = NameOfAnother(hello.Name)
	case existing == nil && len(r.sessions) >= r.Limits.Sessions:
		refusal = Refuse(Limit, "the broker has reached its limit of %d sessions", r.Limits.Sessions)
	case existing == nil || existing.User != hello.user:
		refusal = r.checkSessions(hello.user, rights)
	}
	if refusal == nil {
		if refusal = r.checkWill(hello.Will, rights); refusal != nil && refusal.Reason == Denied && hello.OptionalWill {
			r.countRefusal(hello.Name, Refuse(Denied, "its will is dropped: %s", refusal.Detail))
			hello.Will, refusal = nil, nil
		}
	}
	return rights, refusal
}

// Guards reports whether a session of owner keeps hello from its name. That of a user
// who has been removed does not.
func (router *Router) Guards(owner string, hello *Hello) bool {
	r := router.lock()
	defer r.Unlock()
	return r.guards(owner, hello)
}

func (r *Core) guards(owner string, hello *Hello) bool {
	return owner != hello.user && r.rightsOf(owner, hello.Name) != noRights{}
}

// Remote returns the address that the client connected from.
func (c *Conn) Remote() netip.Addr { return netip.AddrFrom16(c.remote).Unmap() }

// NameOfAnother is the refusal of a name that another user has.
func NameOfAnother(name string) *Refusal {
	return Refuse(Denied, "the name %.80q belongs to another user's session", name)
}

// TakeOver ends the name's present connection, for one that comes with stream.
func (r *Core) TakeOver(now Instant, name string, stream uint64) {
	if s := r.named[name]; s != nil && s.Conn != nil {
		refusal := Refuse(TakenOver, "another client connected with the name %.80q", name)
		if stream != 0 && stream == s.Stream {
			refusal = Refuse(Replaced, "the client connected again")
		}
		r.Close(now, s.Conn, refusal)
	}
}

func (r *Core) turnAway(hello *Hello, refusal *Refusal) error {
	r.Stats.Refusals[refusal.Reason]++
	r.Logger.Warn("turned away", "client", hello.Name, "front", hello.Front, "from", hello.Login.Remote,
		"reason", refusal.Reason.String(), "detail", refusal.Detail)
	return refusal
}

// Close ends the connection, logs why, and publishes its will unless the reason
// is an orderly one. Only the first call counts.
func (c *Conn) Close(now time.Time, why *Refusal) {
	if c.lock() {
		defer c.unlock()
		c.core.Close(c.core.At(now), c, why)
	}
}

// Discard is Close, and ends the session too, even if it is persistent.
func (c *Conn) Discard(now time.Time, why *Refusal) {
	if c.lock() {
		defer c.unlock()
		c.core.close(c.core.At(now), c, why, false)
	}
}

// Decline logs and counts a request that the front itself refuses, and returns why.
func (c *Conn) Decline(why *Refusal) error {
	c.core.Lock()
	defer c.unlock()
	return c.refuse(why)
}

// refuse logs and counts the refusal of one request.
func (c *Conn) refuse(refusal *Refusal) error {
	c.core.countRefusal(c.session.Name, refusal)
	return refusal
}

func (r *Core) countRefusal(client string, refusal *Refusal) {
	r.Stats.Refusals[refusal.Reason]++
	r.Logger.Warn("refused", "client", client, "reason", refusal.Reason.String(), "detail", refusal.Detail)
}

// Closed returns why the connection ended, or nil while it is open.
func (c *Conn) Closed() *Refusal { return c.closed.Load() }

// Close is Conn.Close, for a connection that is open.
func (r *Core) Close(now Instant, c *Conn, why *Refusal) {
	r.close(now, c, why, c.session.outlives())
}

func (r *Core) close(now Instant, c *Conn, why *Refusal, keep bool) {
	s, will := c.session, c.will
	r.releaseTopics(c)
	r.unreserve(c)
	r.deferred.requests -= int(c.requests)
	// After a stop the stored will stays, in case the client is gone by the restart.
	if why.Reason != Shutdown {
		r.setWill(c, nil)
	}
	c.closed.Store(why)
	if s.Conn = nil; !keep {
		r.end(s)
	}
	if will != nil && !why.Reason.orderly() {
		r.releaseWill(now, s, will, keep)
	}
	loses, queued := s.LosesRest(why.Reason), uint64(s.Queue.Len())
	if r.keeper.CloseSession(now, s, why.Reason, keep); loses {
		c.undelivered = s.Lost + queued
		r.Stats.Lost += queued
	}
	r.Stats.Connected--
	r.Stats.Closes[why.Reason]++
	level := slog.LevelWarn
	if why.Reason.orderly() && c.undelivered == 0 {
		level = slog.LevelInfo
	}
	r.Logger.Log(context.Background(), level, "closed",
		"client", s.Name, "reason", why.Reason.String(), "detail", why.Detail, "undelivered", c.undelivered)
	r.Unblock()
	c.waker.Wake()
}

// lock takes the router's lock, unless the connection is closed.
func (c *Conn) lock() bool {
	c.core.Lock()
	if c.Closed() != nil {
		c.core.Unlock()
		return false
	}
	return true
}

func (c *Conn) unlock() { c.core.Unlock() }

// SetAsleep marks a client that collects its messages only now and then. While
// it sleeps it holds nobody back: what exceeds its queue is dropped and counted.
func (c *Conn) SetAsleep(asleep bool) {
	if c.lock() {
		defer c.unlock()
		c.asleep = asleep
		c.core.Unblock()
	}
}
