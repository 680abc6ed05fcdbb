package route

import (
	"context"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
)

// Shared is the keeper of a router that is one of several. They all write one
// log, which puts every message in one order, and keep sessions as keyed state.
// A message reaches a queue only from that log, even on the broker that took it
// in. A session is a position in the log and its filters, so its serials come out
// the same wherever it resumes, and an absent one is on no broker at all.
//
// Shared does no I/O. Its driver calls Router.Tick in place of Router.Run, and
//
//	Seal, then Settle           to write, in one goroutine
//	Arrive, Due, Gap, Interest  to read, in another
//	Evict, Offer                to move a name here
//	Visit, Advance              to look after absent sessions and the log's size
type Shared struct {
	r     *Router
	claim func(context.Context, *Hello) error
	// skew turns an instant into the wall-clock time that other brokers go by.
	skew          instant
	offers        map[string]*Kept
	retainedBytes int64 // as they were last counted

	// What the next commit takes.
	dirty    []*session
	finished []Update
	asked    []request
	begun    []*Conn // a subscription of theirs has taken effect, and must be stored

	news    chan struct{}
	head    uint64 // the last entry that has arrived
	posted  uint64 // the last commit that held a message
	due     []request
	refills []*session
	added   []string // filters that Interest has yet to report
	removed bool
	voided  Ticket // no ticket up to this one can be trusted
}

// Message is a message in the shared log, or a retained one.
type Message struct {
	Seq     uint64 // its place in the log, once it has one
	Topic   string
	Payload []byte
	QoS     uint8
	Retain  bool
	Made    time.Time
	// Unless names topics whose subscribers have had this message already.
	Unless []string
}

// NewShared returns a router that keeps nothing of its own, and its keeper. Admit
// calls claim, which must make the name this broker's and Offer its session.
func NewShared(now time.Time, config Config, claim func(context.Context, *Hello) error) (*Router, *Shared, error) {
	config.Store = store.NewMemory() // stays empty, and makes the journal hand out tickets
	r, err := New(now, config)
	if err != nil {
		return nil, nil, err
	}
	r.shared = &Shared{r: r, claim: claim, offers: map[string]*Kept{}, news: make(chan struct{}, 1)}
	r.keeper = r.shared
	r.journal.lazy = false // a position is where another broker would resume
	return r, r.shared, nil
}

// lock takes the router's lock, and the time.
func (sh *Shared) lock(now time.Time) instant {
	sh.r.mu.Lock()
	at := sh.r.clock.at(now)
	sh.skew = instant(now.UnixMilli()) - at
	return at
}

func (sh *Shared) unlock() { sh.r.mu.Unlock() }

func (sh *Shared) wallTime(t instant) time.Time { return time.UnixMilli(int64(t + sh.skew)) }

// local never returns the future, which another broker's clock may be in.
func (sh *Shared) local(now instant, wall time.Time) instant {
	return min(now, instant(wall.UnixMilli())-sh.skew)
}

// SetFailure holds publishers back and turns clients away until it is called with nil.
func (sh *Shared) SetFailure(failure *Refusal) {
	sh.r.mu.Lock()
	defer sh.unlock()
	if sh.r.journal.failure = failure; failure == nil {
		sh.r.unblock()
	}
}

// SetRetained says how many bytes the retained messages of all brokers take.
func (sh *Shared) SetRetained(bytes int64) {
	sh.r.mu.Lock()
	defer sh.unlock()
	sh.retainedBytes = bytes
}

// drained reports that this broker's messages have come back from the log, and
// that no session that a stop would end has any left to read there.
func (sh *Shared) drained() bool {
	behind := func(s *session) bool { return !s.away() && s.backlog == nil && s.cursor.behind }
	return sh.head >= sh.posted && !slices.ContainsFunc(sh.r.sessions, behind)
}

// Reset is for a broker that others may have taken for dead. It closes every
// connection and forgets what was not settled, which then never will be. Nothing
// else may be driving sh.
func (sh *Shared) Reset(now time.Time, why *Refusal, unsettled *Commit) {
	at := sh.lock(now)
	defer sh.unlock()
	r, j := sh.r, &sh.r.journal
	for _, s := range r.allSessions() {
		r.close(at, s.conn, why)
	}
	if unsettled != nil {
		j.waiting = append(j.waiting, unsettled.waiting...)
	}
	for _, c := range j.waiting {
		c.holdFrom(Ticket(j.committed.Load() + 1))
	}
	sh.voided, sh.posted = j.open, 0
	j.open++
	j.waiting, j.touched, j.pendingBytes = nil, nil, 0
	sh.dirty, sh.finished, sh.asked, sh.begun, sh.due, sh.refills, sh.added = nil, nil, nil, nil, nil, nil, nil
	clear(sh.offers)
}
