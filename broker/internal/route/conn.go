package route

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"
)

// longestName bounds a client's name, which is a key in the store.
const longestName = 512

// Hello is what a client says when it connects.
type Hello struct {
	Front string // for the log
	// Name is unique across all fronts: a second connection takes the first one
	// over. A connection with no name takes over nothing, and cannot persist.
	Name       string
	Login      Login
	Persistent bool
	Will       *Will
	// KeepAlive says how long the will waits for the client after a crash.
	KeepAlive time.Duration
	// Stream identifies one run of a client whose messages carry serials.
	Stream uint64

	admitted   bool
	credential string
	user       string
	offer      *Kept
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
	// Present says that a persistent session was resumed.
	Present bool
	// Accepted is the serial of the last message that the session had accepted
	// from Hello.Stream.
	Accepted uint64
	// Backlog tells a persistent session from an earlier one of the same name.
	Backlog uint64
	// Handled is the last serial that an earlier connection acknowledged. Drain may
	// still show messages up to it, which need only an Ack.
	Handled uint64

	router    *Router
	session   *session
	waker     Waker
	closed    atomic.Pointer[Refusal]
	ticket    atomic.Uint64
	heldFrom  atomic.Uint64 // the first ticket that no commit settles, or 0
	will      *Will
	keepAlive time.Duration
	held      map[uint64]*Topic
	lastHeld  *Topic
	untold    uint64
	activeAt  instant // when its queue or its half-assembled message last moved
	signalled bool    // was woken for its queue, and has not drained it since
	blocked   bool    // waits for room
	asleep    bool
	discarded bool // its session ends with it

	reservation reservation
}

// Connect opens a connection. Answer the client once its Ticket has settled.
func (r *Router) Connect(now time.Time, hello *Hello, waker Waker) (*Conn, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	at := r.clock.at(now)
	user, rights, refusal := r.identify(hello)
	if refusal == nil {
		refusal = r.checkHello(hello, user, rights)
	}
	if refusal != nil {
		return nil, r.turnAway(hello, refusal)
	}
	c := &Conn{router: r, waker: waker, keepAlive: hello.KeepAlive, activeAt: at}
	s, refusal := r.keeper.open(at, hello, user, c)
	if refusal != nil {
		return nil, r.turnAway(hello, refusal)
	}
	s.conn, s.rights, c.session = c, rights, s
	if s.stream != hello.Stream {
		s.stream, s.accepted = hello.Stream, 0
	}
	if c.Accepted = s.accepted; s.backlog != nil {
		c.Backlog, c.Handled = s.backlog.id, s.backlog.handled
		r.save(s)
		r.keeper.refill(s)
	}
	r.setWill(c, hello.Will)
	r.stats.Connected++
	r.stats.Connections++
	r.log.Info("connected", "client", s.name, "front", hello.Front, "from", hello.Login.Remote, "user", user, "resumed", c.Present)
	return c, nil
}

func (r *Router) checkHello(hello *Hello, user string, rights Rights) *Refusal {
	existing := r.named[hello.Name]
	switch {
	case r.stopping:
		return Refuse(Shutdown, "the broker is stopping")
	case len(hello.Name) > longestName:
		return Refuse(Protocol, "a client's name is limited to %d bytes", longestName)
	case hello.Persistent && hello.Name == "":
		return Refuse(Protocol, "a persistent session needs a name")
	case existing != nil && existing.user != user, r.orphanOfAnother(hello.Name, user):
		return NameOfAnother(hello.Name)
	case existing == nil && len(r.sessions) >= r.limits.Sessions:
		return Refuse(Limit, "the broker has reached its limit of %d sessions", r.limits.Sessions)
	}
	return r.checkWill(hello.Will, rights)
}

// takeOver ends the name's present connection, for one that comes with stream.
func (r *Router) takeOver(now instant, name string, stream uint64) {
	if s := r.named[name]; s != nil && s.conn != nil {
		refusal := Refuse(TakenOver, "another client connected with the name %.80q", name)
		if stream != 0 && stream == s.stream {
			refusal = Refuse(Replaced, "the client connected again")
		}
		r.close(now, s.conn, refusal)
	}
}

func (r *Router) turnAway(hello *Hello, refusal *Refusal) error {
	r.stats.Refusals[refusal.Reason]++
	r.log.Warn("turned away", "client", hello.Name, "front", hello.Front, "from", hello.Login.Remote,
		"reason", refusal.Reason.String(), "detail", refusal.Detail)
	return refusal
}

// Close ends the connection, logs why, and publishes its will unless the reason
// is an orderly one. Only the first call counts.
func (c *Conn) Close(now time.Time, why *Refusal) {
	if c.lock() {
		defer c.unlock()
		c.router.close(c.router.clock.at(now), c, why)
	}
}

// Discard is Close, and ends the session too, even if it is persistent.
func (c *Conn) Discard(now time.Time, why *Refusal) {
	if !c.lock() {
		return
	}
	defer c.unlock()
	r, at := c.router, c.router.clock.at(now)
	c.discarded = true
	if r.close(at, c, why); c.session.backlog != nil {
		r.removeSession(at, c.session)
	}
}

// Decline logs and counts a request that the front itself refuses, and returns why.
func (c *Conn) Decline(why *Refusal) error {
	c.router.mu.Lock()
	defer c.router.mu.Unlock()
	return c.router.refuse(c, why)
}

// Closed returns why the connection ended, or nil while it is open.
func (c *Conn) Closed() *Refusal { return c.closed.Load() }

func (r *Router) close(now instant, c *Conn, why *Refusal) {
	s := c.session
	r.releaseTopics(c)
	r.unreserve(c)
	c.closed.Store(why)
	s.conn = nil
	if s.backlog == nil && why.Reason != Goodbye {
		c.untold = s.lost + uint64(s.entries.Len())
		r.stats.Lost += uint64(s.entries.Len())
	}
	r.keeper.shut(now, c, c.will)
	r.stats.Connected--
	r.stats.Closes[why.Reason]++
	level := slog.LevelWarn
	if why.Reason.orderly() && c.untold == 0 {
		level = slog.LevelInfo
	}
	r.log.Log(context.Background(), level, "closed",
		"client", s.name, "reason", why.Reason.String(), "detail", why.Detail, "undelivered", c.untold)
	r.unblock()
	c.waker.Wake()
}

// lock takes the router's lock, unless the connection is closed.
func (c *Conn) lock() bool {
	c.router.mu.Lock()
	if c.Closed() != nil {
		c.router.mu.Unlock()
		return false
	}
	return true
}

func (c *Conn) unlock() { c.router.mu.Unlock() }

// SetAsleep marks a client that collects its messages only now and then. While
// it sleeps it holds nobody back: what exceeds its queue is dropped and counted.
func (c *Conn) SetAsleep(asleep bool) {
	if c.lock() {
		defer c.unlock()
		c.asleep = asleep
		c.router.unblock()
	}
}
