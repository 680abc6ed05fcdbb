// Package route is the broker's core: sessions, topics, subscriptions, queues,
// retained messages and wills, with their limits, permissions and persistence.
// It knows no front and no socket, and is handed the time.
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
// Every method is safe for concurrent use.
package route

import (
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/internal/topic"
)

// Config sets up a Router. The zero value keeps everything in memory.
type Config struct {
	Limits Limits
	// Store holds what must outlive the broker. The caller closes it.
	Store  store.Store
	Logger *slog.Logger
	// DropQoS0 makes every subscription at QoS 0 lossy.
	DropQoS0 bool
	// Trace sees every accepted message, under the router's lock.
	Trace func(client, topic string, payload []byte)
	// OnCommit is told how long each commit took.
	OnCommit func(time.Duration)
	// Random replaces the source of backlog ids, so that a simulation repeats.
	Random func() uint64
}

// Router routes messages between the sessions of all fronts.
type Router struct {
	config Config
	limits Limits
	log    *slog.Logger
	clock  clock
	keeper keeper
	shared *Shared // the keeper, if the router is one of several

	mu       sync.Mutex
	policy   Policy
	stopping bool
	stats    Stats
	sessions []*session
	named    map[string]*session
	topics   topicTable
	filters  topic.Tree[[]*subscription]
	matches  matchCache
	retained topic.Tree[*message]
	orphans  map[string]orphan
	pool     messagePool
	budget   budget
	journal  journal
	tidiedAt instant
	delivery Delivery // reused, because what a callback is shown escapes
}

// New returns a router that carries on from what the store holds. Someone must
// call Run, or else Tick and Sync.
func New(now time.Time, config Config) (*Router, error) {
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	if config.Random == nil {
		config.Random = rand.Uint64
	}
	limits, err := config.Limits.complete()
	if err != nil {
		return nil, err
	}
	r := &Router{
		config:  config,
		limits:  limits,
		log:     config.Logger,
		clock:   newClock(now),
		named:   map[string]*session{},
		orphans: map[string]orphan{},
	}
	r.keeper = embedded{r}
	r.topics.byName = map[string]*Topic{}
	r.matches.generation = 1
	r.journal.init(config.Store)
	if err := r.restore(now); err != nil {
		return nil, err
	}
	return r, nil
}

// Limits returns the limits in force.
func (r *Router) Limits() Limits { return r.limits }
