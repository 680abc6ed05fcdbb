// Package shared is the keeper of a router that is one of several. They all write
// one log, which puts every message in one order, and keep sessions as keyed state.
// A message reaches a queue only from that log, even on the broker that took it in.
// A session is a position in the log and its filters, so its serials come out the
// same wherever it resumes, and an absent one is on no broker at all.
//
// It does no I/O, and must not know NATS. Package cluster drives it:
//
//	Seal, then Settle           to write, in one goroutine
//	Arrive, Due, Gap, Interest  to read, in another
//	Gap, Fetch.Send             to read what takes long, in others
//	Evict, Offer                to move a name here
//	Visit, Advance              to look after absent sessions and the log's size
//	ChargeRetained              to hold users to their limits
package shared

import (
	"context"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// Keeper implements route.Keeper. All of it is under the router's lock.
type Keeper struct {
	r     *route.Core
	claim func(context.Context, *route.Hello) error
	// skew turns an instant into the wall-clock time that other brokers go by.
	skew   route.Instant
	offers map[string]offer
	claims uint64 // numbers the offers

	broker      string             // its id in the log
	cursors     map[uint64]*cursor // those that have an id
	roster      roster
	unheard     map[string]int // by group, its own changes that are written and have yet to arrive
	ledgerDue   route.Signal
	ledgerKnown bool

	// What the next commit takes.
	dirty        []*cursor
	finished     []Update
	asked        []request
	pendingBytes int64 // with those of the commit under way
	maxWrites    int   // that one session's messages may make

	news, gapDue          route.Signal
	head                  uint64 // the last entry that has arrived
	posted                uint64 // the last commit that held a message
	due                   []request
	sent                  []*Fetch  // are due again
	resumed               []*cursor // have filters that Interest has yet to report
	refills, shortRefills []*cursor
	added                 []string // filters that Interest has yet to report
	removed               bool
}

// Message is a message in the shared log, or a retained one.
type Message struct {
	Seq     uint64 // its place in the log, once it has one
	Topic   string
	Payload []byte
	QoS     uint8
	Retain  bool
	Made    time.Time
	// Expires is zero for never.
	Expires    time.Time
	Properties []byte
	User       string // who published it, if it is retained
	// Origin is the id of its publisher's session, if that subscribes with NoLocal.
	Origin uint64
	// Except names topics whose subscribers have had this message already.
	Except []string
	// Change is set, and nothing else but Seq, in an entry that is no message.
	Change *Membership
}

// New returns a keeper whose router holds nothing yet. Router.Admit calls claim,
// which must make the name this broker's and Offer its session.
func New(now time.Time, config route.Config, claim func(context.Context, *route.Hello) error) (k *Keeper, err error) {
	k = &Keeper{claim: claim, offers: map[string]offer{}, news: route.NewSignal(), gapDue: route.NewSignal()}
	k.cursors, k.ledgerDue = map[uint64]*cursor{}, route.NewSignal()
	k.r, err = route.New(now, config, k)
	return k, err
}

// Join lets clients in, under a broker's new id. The driver must first let every Change
// up to the entry head Arrive, and then the log from there. It can store atomic writes
// together, at least 999, where a retained message counts as two.
func (k *Keeper) Join(broker string, head uint64, atomic int) {
	k.r.Lock()
	defer k.r.Unlock()
	k.broker, k.head, k.roster, k.ledgerKnown, k.r.Failure = broker, head, newRoster(), false, nil
	k.unheard, k.maxWrites = map[string]int{}, atomic-spareWrites
	k.r.ForgetCharges()
	k.r.Unblock()
}

// Router returns the router that k keeps for.
func (k *Keeper) Router() *route.Router { return k.r.Router() }

// lock takes the router's lock, and the time.
func (k *Keeper) lock(now time.Time) route.Instant {
	k.r.Lock()
	at := k.r.At(now)
	k.skew = route.Instant(now.UnixMilli()) - at
	return at
}

// stored returns m with the times by which it is stored.
func (m *Message) stored() codec.Message {
	stored := codec.Message{Made: route.Instant(m.Made.UnixMilli()), QoS: m.QoS, Topic: m.Topic, Payload: m.Payload}
	if stored.Properties = m.Properties; !m.Expires.IsZero() {
		stored.Expires = route.Instant(m.Expires.UnixMilli())
	}
	return stored
}

// wall returns the time of an instant, and for 0, the zero time.
func (k *Keeper) wall(at route.Instant) time.Time {
	if at == 0 {
		return time.Time{}
	}
	return time.UnixMilli(int64(at + k.skew))
}

// shift moves a time that is set.
func shift(at, by route.Instant) route.Instant {
	if at == 0 {
		return 0
	}
	return max(at+by, 1)
}

// load returns a stored message as one that the caller holds. It is never from the
// future, which another broker's clock may be in.
func (k *Keeper) load(now route.Instant, m codec.Message, at queue.Position) *queue.Message {
	m.Made, m.Expires = min(now, m.Made-k.skew), shift(m.Expires, -k.skew)
	return m.Load(k.r, at)
}

// SetFailure holds publishers back and turns clients away until it is called with nil.
func (k *Keeper) SetFailure(failure *route.Refusal) {
	k.r.Lock()
	defer k.r.Unlock()
	if k.r.Failure = failure; failure == nil {
		k.r.Unblock()
	}
}

// SetRetained says how many bytes the retained messages of all brokers take.
func (k *Keeper) SetRetained(bytes int64) {
	k.r.Lock()
	defer k.r.Unlock()
	k.r.StoredRetained = bytes
}

// Drained reports that this broker's messages have come back from the log.
func (k *Keeper) Drained() bool { return k.head >= k.posted }

// Reset is for a broker that others may have taken for dead. It fails for why, closes
// every connection and forgets what was not settled, which then never will be.
// Nothing else may be driving k.
func (k *Keeper) Reset(now time.Time, why *route.Refusal, unsettled Commit) {
	at := k.lock(now)
	defer k.r.Unlock()
	k.r.Failure = why
	clear(k.offers)
	k.r.CloseAll(at, why)
	k.r.VoidCommits(unsettled.commit)
	k.dirty, k.finished, k.asked, k.due, k.sent = nil, nil, nil, nil, nil
	k.resumed, k.refills, k.shortRefills, k.added = nil, nil, nil, nil
	k.pendingBytes, k.posted = 0, 0
}
