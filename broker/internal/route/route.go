// Package route is the broker's core: sessions, subscriptions, retained messages
// and wills, with their limits and permissions. It knows no front, no socket and no
// storage, and is handed the time. Fronts use a Router and its Conns; a Keeper uses
// the Core behind them.
//
// A front serves a client like this:
//
//	router.Admit(ctx, hello)               may block, so not in a packet loop
//	conn := router.Connect(now, hello, w)
//	conn.Publish, Subscribe, Unsubscribe   for what the client asks; on ErrBusy, again after w.Wake
//	ticket := conn.Ticket()                answer the client once conn.Settled(ticket)
//	conn.Drain, conn.Ack                   for what the client is sent
//	conn.Close                             at the end, unless conn.Closed says the router ended it
//
// Every method of Router and Conn is safe for concurrent use.
package route

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

type (
	// Topic is a name with an id.
	Topic = match.Topic
	// Options say how a subscription's messages are delivered.
	Options = match.Options
	// Target is a session that a message is for.
	Target = match.Target[*Session]
	// Subscription is one filter of one session.
	Subscription = match.Subscription[*Session]
	// Instant is a time by the router's clock.
	Instant = queue.Instant
)

// When a subscription is sent its retained messages.
const (
	ReplayAlways = match.ReplayAlways
	ReplayIfNew  = match.ReplayIfNew
	ReplayNever  = match.ReplayNever
)

const (
	// batchSize is how many items of a collection are handled in one hold of the lock.
	batchSize = 256
	// unknownOutage is assumed when the wall clock is behind the last stored write, as
	// on a board with no battery. It errs towards old, which switches nothing on.
	unknownOutage = time.Hour
)

// Config sets up a router. The zero value has the default limits.
type Config struct {
	Limits Limits
	// DropQoS0 makes every subscription at QoS 0 lossy.
	DropQoS0 bool
	// Logger and Trace are called under the router's lock, and must not block. Trace
	// sees every accepted message.
	Logger *slog.Logger
	Trace  func(client, topic string, payload []byte)
	// OnCommit is told how long each commit took.
	OnCommit func(time.Duration)
	// Random replaces the source of backlog ids, so that a simulation repeats.
	Random func() uint64
}

// Router routes messages between the sessions of all fronts.
type Router struct{ core *Core }

// Core is a router's state. Whoever uses it must hold its lock.
type Core struct {
	sync.Mutex
	Config
	Stats  Stats
	Topics match.Topics
	Pool   queue.Pool
	KeeperStatus

	keeper Keeper
	// The wall clock is read once, so that a step of it changes no age and no timeout.
	started time.Time
	origin  Instant

	policy   Policy
	policies uint32 // how many have been set
	stopping bool
	sessions []*Session
	named    map[string]*Session
	index    match.Index[*Session]
	retained retained
	replays  replays
	orphans  map[string]*orphan // by client
	usage    map[string]*usage  // by user
	timers   timers
	control  Control
	budget   budget
	commits  commits
	deferred deferred
	tidiedAt Instant
	work     int      // items handled since Yield last unlocked
	delivery Delivery // reused, because what a callback is shown escapes
}

// New returns an empty core, for its keeper to fill.
func New(now time.Time, config Config, keeper Keeper) (r *Core, err error) {
	if config.Limits, err = config.Limits.Complete(); err != nil {
		return nil, err
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	if config.Random == nil {
		config.Random = rand.Uint64
	}
	return &Core{
		Config:   config,
		keeper:   keeper,
		started:  now,
		origin:   Instant(now.UnixMilli()),
		tidiedAt: Instant(now.UnixMilli()),
		named:    map[string]*Session{},
		orphans:  map[string]*orphan{},
		usage:    map[string]*usage{},
		retained: retained{charges: map[string]charge{}},
		index:    match.NewIndex((*Session).accepts),
		replays:  replays{requestsOf: map[*Conn][]*Request{}},
		commits:  commits{open: 1, due: NewSignal()},
		deferred: deferred{due: NewSignal()},
	}, nil
}

// Router returns the side that fronts use.
func (r *Core) Router() *Router { return &Router{r} }

// Limits returns the limits in force.
func (router *Router) Limits() Limits { return router.core.Limits }

func (router *Router) lock() *Core {
	router.core.Lock()
	return router.core
}

// At converts a time. It needs no lock.
func (r *Core) At(now time.Time) Instant { return r.origin.Add(now.Sub(r.started)) }

// ResumeAfter keeps a new core's time from running behind what was stored.
func (r *Core) ResumeAfter(lastWrite Instant) {
	if r.origin < lastWrite {
		r.origin = lastWrite.Add(unknownOutage)
	}
}

// Yield lets others have the lock once enough work has been done under it. Every
// walk of a collection that clients can grow calls it, and must expect that
// anything has changed when it returns.
func (r *Core) Yield(work int) {
	if r.work += work; r.work >= batchSize {
		r.work = 0
		r.Unlock()
		runtime.Gosched()
		r.Lock()
	}
}

// Signal holds one notice for whoever waits on it.
type Signal chan struct{}

// NewSignal returns one that is not raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
