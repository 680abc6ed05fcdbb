package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/topic"
)

// clearsAtOnce is low, since the commits of all brokers wait in NATS behind these writes.
const clearsAtOnce = 16

// kick asks a broker to end a connection that it has.
type kick struct {
	Name    []byte `json:"name"` // need not be UTF-8
	Discard bool   `json:"discard,omitempty"`
}

// operate does an operator's work, for no longer than the present membership.
func (n *Node) operate(ctx context.Context, work func(context.Context, *member) error) error {
	n.mu.RLock()
	defer n.mu.RUnlock()
	m := n.member
	if m == nil {
		return errors.New("the broker has lost touch with NATS")
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(m.life, cancel)()
	return work(ctx, m)
}

// outlastLease repeats try for as long as a dead broker can pass for living, unless it
// succeeds or is refused.
func (m *member) outlastLease(ctx context.Context, try func() error) error {
	for deadline := time.Now().Add(2 * (m.config.Lease + m.config.timeout())); ; {
		err := try()
		if _, refused := errors.AsType[*route.Refusal](err); err == nil || refused || time.Now().After(deadline) || !pause(ctx, retryInterval) {
			return err
		}
	}
}

// Kick is route.Router's, for a name on any broker or on none.
func (n *Node) Kick(ctx context.Context, name string, discard bool) (connected bool, err error) {
	err = n.operate(ctx, func(ctx context.Context, m *member) error {
		return m.outlastLease(ctx, func() (err error) {
			connected, err = m.kickOnce(ctx, kick{[]byte(name), discard})
			return err
		})
	})
	return connected, err
}

func (m *member) kickOnce(ctx context.Context, want kick) (connected bool, err error) {
	name := string(want.Name)
	e, err := m.get(ctx, m.subjects.record(name))
	if err != nil {
		return false, err
	}
	switch connected, err = m.alive(ctx, e.owner()); {
	case err != nil:
		return false, err
	case e.owner() == m.id:
		return true, m.kickHere(ctx, want)
	case connected:
		return true, m.ask(ctx, e.owner(), request{Kick: &want})
	}
	if record, err := codec.ParseSharedSession(e.value); err != nil || !record.Persistent() {
		return false, route.NoSuchSession(name)
	} else if !want.Discard {
		return false, route.NotConnected(name)
	}
	return false, m.visit(ctx, name, unchangedSince(e.seq), func(v *shared.Visit, _ *codec.Session) error {
		if err := v.PublishWill(time.Now()); err != nil {
			m.log.Warn("the will of a discarded session is damaged", "client", name, "error", err)
		}
		v.Discard(false)
		return nil
	})
}

func (m *member) kickHere(ctx context.Context, want kick) error {
	name := string(want.Name)
	unlock, err := m.names.lock(ctx, name)
	if err != nil {
		return err
	}
	defer unlock()
	if _, err := m.router.Kick(time.Now(), name, want.Discard); err != nil {
		return fmt.Errorf("%.80q is just connecting or leaving", name) // no refusal, as it is worth another try
	}
	return m.flush(ctx)
}

// ClearRetained deletes the keys, and adds nothing to the log, so no subscriber hears of it.
func (n *Node) ClearRetained(ctx context.Context, filter string) (int, error) {
	var cleared atomic.Int64
	err := n.operate(ctx, func(ctx context.Context, m *member) error {
		subjects, err := m.retainedSubjects(ctx, filter)
		if err != nil {
			return err
		}
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(clearsAtOnce)
		for subject := range subjects {
			group.Go(func() error {
				_, err := m.put(ctx, keyed(subject, nil), m.config.timeout())
				if err == nil {
					cleared.Add(1)
				}
				return err
			})
		}
		return group.Wait()
	})
	if err != nil {
		err = fmt.Errorf("clearing retained messages in NATS: %w", err)
	}
	return int(cleared.Load()), err
}

func (m *member) retainedSubjects(ctx context.Context, filter string) (map[string]bool, error) {
	found, prefix := map[string]bool{}, m.subjects.retained()
	return found, m.scan(ctx, query{subjects: coverOf([]string{filter}).under(prefix), sizesOnly: true}, func(e *entry) {
		if message, ok := decode(e, prefix); ok && topic.Match(filter, message.Topic) {
			if delete(found, e.subject); e.size() > 0 {
				found[e.subject] = true
			}
		}
	})
}
