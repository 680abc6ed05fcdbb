package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
)

const (
	// waitingRequests bounds those of other brokers. They ask again for any more.
	waitingRequests = 4096
	workers         = 64
)

// request is what one broker asks of another. The answer is empty, or an error.
type request struct {
	Evict *eviction `json:"evict,omitempty"`
	Kick  *kick     `json:"kick,omitempty"`
	// List asks for the sessions, which are sent ahead of the answer.
	List bool `json:"list,omitempty"`
	// Advance announces that the log will be trimmed up to this entry.
	Advance uint64 `json:"advance,omitempty"`
	// Retained is how many bytes the retained messages take. It comes with Advance.
	Retained int64 `json:"retained,omitempty"`
	// Trimmed is the entry up to which no message is left. It comes with Advance too.
	Trimmed uint64 `json:"trimmed,omitempty"`
}

// eviction asks for a name.
type eviction struct {
	Name   []byte `json:"name"` // need not be UTF-8
	Stream uint64 `json:"stream,omitempty"`
	Behind bool   `json:"behind,omitempty"` // for the janitor, and not for a client
}

// evict needs the name's lock.
func (m *member) evict(ctx context.Context, owner string, want eviction) error {
	if owner == m.id {
		return m.release(ctx, want)
	}
	return m.ask(ctx, owner, request{Evict: &want})
}

func (m *member) ask(ctx context.Context, id string, r request) error {
	ctx, cancel := context.WithTimeout(ctx, m.config.timeout())
	defer cancel()
	body, err := json.Marshal(r)
	if err != nil {
		return err
	}
	reply, err := m.conn.RequestWithContext(ctx, m.subjects.peer(id), body)
	if err == nil && len(reply.Data) > 0 {
		err = errors.New(string(reply.Data))
	}
	if err != nil {
		return fmt.Errorf("asking broker %s: %w", id, err)
	}
	return nil
}

func (m *member) answer(ctx context.Context) {
	var group errgroup.Group
	group.SetLimit(workers)
	defer group.Wait() //nolint:errcheck // each error goes to whoever asked
	for {
		select {
		case <-ctx.Done():
			return
		case asked := <-m.requests:
			group.Go(func() error { return m.respond(ctx, asked) })
		}
	}
}

func (m *member) respond(ctx context.Context, asked *nats.Msg) error {
	var r request
	err := json.Unmarshal(asked.Data, &r)
	if err == nil && r.List {
		err = m.sendList(ctx, asked.Reply)
	} else if err == nil {
		err = m.carryOut(ctx, r)
	}
	if err != nil {
		return asked.Respond([]byte(err.Error()))
	}
	return asked.Respond(nil)
}

func (m *member) carryOut(ctx context.Context, r request) error {
	ctx, cancel := context.WithTimeout(ctx, m.config.timeout())
	defer cancel()
	if r.Kick != nil {
		return m.kickHere(ctx, *r.Kick)
	}
	if r.Evict != nil {
		unlock, err := m.names.lock(ctx, string(r.Evict.Name))
		if err != nil {
			return err
		}
		defer unlock()
		return m.release(ctx, *r.Evict)
	}
	m.keeper.SetRetained(r.Retained)
	if err := m.catchUp(ctx, max(r.Advance, r.Trimmed)); err != nil {
		return err
	}
	m.keeper.ForgetMembers(r.Trimmed)
	m.keeper.Advance(time.Now(), r.Advance)
	return m.flush(ctx)
}

// inParallel lets the work on each share commits and round trips.
func inParallel[T string | *shared.Membership](all []T, do func(T)) {
	var group errgroup.Group
	group.SetLimit(workers)
	for _, one := range all {
		group.Go(func() error { do(one); return nil })
	}
	_ = group.Wait()
}
