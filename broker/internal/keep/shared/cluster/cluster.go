// Package cluster makes several brokers act as one, through one JetStream stream
// that holds their messages and their state. It owns the connection to NATS, the
// subjects, the brokers' leases and who has which name. It drives a shared.Keeper,
// and must not know any front, or how a session's serials come about.
//
// Two rules carry the promises. Every write of a broker is an atomic batch that
// depends on the last write to its lease: so a retry cannot apply twice or out of
// order, and a broker whose lease the others have revoked cannot write at all. And a
// name's record changes hands only by compare-and-set.
package cluster

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// Node is one broker's part in a cluster.
type Node struct {
	config   Config
	subjects subjects
	log      *slog.Logger
	onCommit func(time.Duration)
	conn     *nats.Conn
	js       jetstream.JetStream
	router   *route.Router
	keeper   *shared.Keeper
	older    sighting

	// mu is held for reading by whoever acts for the member from outside it.
	mu     sync.RWMutex
	member *member // nil between memberships
}

// Join connects to NATS, and returns a node whose router is made from routing.
// The caller must call Run or Close.
func Join(ctx context.Context, config Config, routing route.Config) (*Node, error) {
	err := config.Check()
	if err != nil {
		return nil, err
	}
	config = config.complete()
	n := &Node{config: config, subjects: subjects(config.Site), log: routing.Logger, onCommit: routing.OnCommit}
	if n.log == nil {
		n.log = slog.New(slog.DiscardHandler)
	}
	ctx, cancel := context.WithTimeout(ctx, config.Wait)
	defer cancel()
	if err := n.persist(ctx, n.dial); err != nil {
		return nil, err
	}
	if routing.Limits.Message, err = n.messageLimit(routing.Limits.Message); err == nil {
		n.keeper, err = shared.New(time.Now(), routing, n.claim)
	}
	if err == nil {
		n.router = n.keeper.Router()
		err = n.persist(ctx, n.register)
	}
	if err != nil {
		n.conn.Close()
		return nil, err
	}
	return n, nil
}

// Router returns the router, for the fronts. Run drives it.
func (n *Node) Router() *route.Router { return n.router }

// Close gives up the lease of a node that has not Run, and must not now.
func (n *Node) Close() error {
	if n.conn.IsClosed() {
		return nil
	}
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return n.Run(ctx)
}

// Run keeps the broker in the cluster until ctx ends. Then it commits what is
// left, gives up its lease, and returns the error of that.
func (n *Node) Run(ctx context.Context) error {
	defer n.conn.Close()
	var routing sync.WaitGroup
	defer routing.Wait()
	routing.Go(func() { n.router.Run(ctx) })
	for {
		m := n.member
		err := m.serve(ctx)
		if ctx.Err() != nil {
			return n.leave(m, err)
		}
		n.log.Error("this broker has left the cluster and closed its connections; it joins again when it can", "error", err)
		n.drop(m, route.Refuse(route.Unavailable, "the broker has lost touch with NATS: %v", err))
		if err := n.rejoin(ctx, m); err != nil {
			return nil // the stop came first, and no client is owed anything
		}
	}
}

// drop ends a membership whose goroutines have ended.
func (n *Node) drop(m *member, why *route.Refusal) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.member = nil
	n.keeper.Reset(time.Now(), why, m.unsettled)
}

func (n *Node) leave(m *member, failure error) error {
	n.drop(m, route.Refuse(route.Shutdown, "the broker is stopping"))
	if failure == nil {
		ctx, cancel := context.WithTimeout(context.Background(), n.config.timeout())
		defer cancel()
		failure = m.retire(ctx)
	}
	if failure != nil {
		return fmt.Errorf("leaving the cluster: %w", failure)
	}
	return nil
}

// rejoin first revokes the old lease, in case a write under it is still on its way.
func (n *Node) rejoin(ctx context.Context, old *member) error {
	for {
		err := n.persist(ctx, func(ctx context.Context) error {
			if _, err := n.openStream(ctx); err != nil {
				return err
			}
			if err := old.retire(ctx); err != nil {
				return err
			}
			return n.register(ctx)
		})
		if err == nil || ctx.Err() != nil {
			return err
		}
		n.log.Error("cannot join the cluster", "error", err)
		pause(ctx, n.config.Lease)
	}
}

// pause waits, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
