package cluster

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
)

// nearFuture is how far ahead a visit is planned. A survey comes in time for later ones.
const nearFuture = 2 * surveyInterval

// schedule says when this broker's former clients have a delayed will or an expiry due,
// so that it sees to those on time. The janitor's survey finds any that it does not.
type schedule struct {
	mu  sync.Mutex
	due map[string]time.Time
}

func (s *schedule) note(updates []shared.Update, limit int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range updates {
		if u := &updates[i]; !u.Due.IsZero() && time.Until(u.Due) < nearFuture && len(s.due) < limit {
			s.due[u.Name] = u.Due
		} else if u.Record.Changed {
			delete(s.due, u.Name)
		}
	}
}

func (s *schedule) takeDue() (names []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for name, due := range s.due {
		if shared.Passed(due, now) {
			names = append(names, name)
			delete(s.due, name)
		}
	}
	return names
}

func (m *member) keepSchedule(ctx context.Context) {
	stillDue := func(_ *entry, record *codec.Session, connected bool) error {
		if connected || !shared.Passed(record.WillDue, time.Now()) && !m.expired(record) {
			return errChanged
		}
		return nil
	}
	for pause(ctx, m.config.beat()/4) {
		inParallel(m.schedule.takeDue(), func(name string) { _ = m.attend(ctx, name, stillDue) })
	}
}

// attend publishes an absent session's will, and ends the session if it has expired. It logs its error.
func (m *member) attend(ctx context.Context, name string, allowed check) error {
	err := m.visit(ctx, name, allowed, func(v *shared.Visit, record *codec.Session) error {
		err := v.PublishWill(time.Now())
		if m.expired(record) {
			v.Discard(true)
		}
		return err
	})
	if err != nil && !errors.Is(err, errChanged) && ctx.Err() == nil {
		m.log.Warn("cannot look after an absent session", "client", name, "error", err)
	}
	return err
}

func (m *member) expired(record *codec.Session) bool {
	life := m.router.Limits().Absence
	if !record.Persistent() {
		life = min(life, streamMemory)
	}
	return shared.Passed(shared.Ends(record), time.Now()) || !record.Left.IsZero() && time.Since(record.Left) >= life
}
