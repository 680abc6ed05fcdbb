package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// member is a node under one lease. A node that loses it joins as a new member.
type member struct {
	*Node
	id     string // sorts by age
	joined time.Time
	first  uint64 // the entry that began its lease
	stream jetstream.Stream
	// life ends with the membership, and its cause says why.
	life context.Context
	end  context.CancelCauseFunc

	batchWrites int           // how many a batch holds beside the lease
	batches     uint64        // how many it has written
	revision    atomic.Uint64 // of its lease
	unsettled   shared.Commit
	commitDue   route.Signal  // asks for a commit, even an empty one
	sealed      atomic.Uint64 // counts the commits that were begun
	settled     watermark
	arrived     watermark // the last entry that the router has been given

	requests chan *nats.Msg
	inbox    *nats.Subscription
	names    names
	schedule schedule
	peers    peers
	health   health
}

// register takes out a new lease.
func (n *Node) register(ctx context.Context) error {
	stream, err := n.openStream(ctx)
	if err != nil {
		return err
	}
	m := &member{Node: n, joined: time.Now(), stream: stream, commitDue: route.NewSignal(), requests: make(chan *nats.Msg, waitingRequests)}
	m.id = fmt.Sprintf("%011x-%.8s", m.joined.UnixMilli(), rand.Text())
	if m.batchWrites, err = m.askBatchWrites(ctx); err != nil {
		return err
	}
	m.peers.init()
	m.names.init()
	m.schedule.due = map[string]time.Time{}
	if m.inbox, err = n.conn.ChanSubscribe(n.subjects.peer(m.id), m.requests); err != nil {
		return err
	}
	if err := m.attempt(ctx, &batch{}); err != nil {
		_ = m.inbox.Unsubscribe() // fails only on a closed connection
		return err
	}
	m.life, m.end = context.WithCancelCause(context.Background())
	m.first = m.revision.Load()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.member = m
	n.keeper.Join(m.id, m.first, m.batchWrites)
	n.log.Info("joined the cluster", "broker", m.id, "server", n.conn.ConnectedAddr(), "stream", n.subjects.stream(),
		"replicas", stream.CachedInfo().Config.Replicas, "batch", m.batchWrites+1)
	return nil
}

// serve returns why the membership ended, or nil after the last commit that
// follows the end of ctx.
func (m *member) serve(ctx context.Context) error {
	var helpers sync.WaitGroup
	for _, help := range []func(context.Context){m.follow, m.fillGaps, m.answer, m.watch, m.sweep, m.tidy, m.keepSchedule, m.releaseMembers, m.keepLedger} {
		helpers.Go(func() { help(m.life) })
	}
	helpers.Go(func() {
		select {
		case <-ctx.Done():
			pause(m.life, 2*m.config.timeout())
			m.end(errors.New("NATS did not take the last changes"))
		case <-m.life.Done():
		}
	})
	err := m.write(m.life, ctx.Done())
	m.end(err)
	helpers.Wait()
	_ = m.inbox.Unsubscribe() // fails only on a closed connection
	return err
}

// flush returns once all that the router has to write by now is stored.
func (m *member) flush(ctx context.Context) error {
	next := m.sealed.Load() + 1
	m.commitDue.Raise()
	return m.settled.await(ctx, next)
}

// markPast sees that the lease is written at or after seq. Every consumer has the
// lease among its subjects, and so learns that it has passed seq.
func (m *member) markPast(seq uint64) {
	if m.revision.Load() < seq {
		m.commitDue.Raise()
	}
}

// catchUp returns once the router has been given the log up to seq.
func (m *member) catchUp(ctx context.Context, seq uint64) error {
	m.markPast(seq)
	return m.arrived.await(ctx, seq)
}
