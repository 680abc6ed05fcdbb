package cluster

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
)

// wills are the delayed ones of this broker's former clients. It publishes them on time.
// The janitor's survey finds any that it does not.
type wills struct {
	mu  sync.Mutex
	due map[string]time.Time
}

func (w *wills) note(updates []shared.Update, limit int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := range updates {
		if u := &updates[i]; !u.WillDue.IsZero() && len(w.due) < limit {
			w.due[u.Name] = u.WillDue
		} else if u.Will.Changed {
			delete(w.due, u.Name)
		}
	}
}

func (w *wills) takeDue() (names []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := time.Now()
	for name, due := range w.due {
		if !now.Before(due) {
			names = append(names, name)
			delete(w.due, name)
		}
	}
	return names
}

func (m *member) publishWills(ctx context.Context) {
	stillDue := func(_ *entry, record *codec.Session, connected bool) error {
		if connected || record.WillDue.IsZero() || time.Now().Before(record.WillDue) {
			return errChanged
		}
		return nil
	}
	for pause(ctx, m.config.beat()/4) {
		inParallel(m.wills.takeDue(), func(name string) {
			err := m.visit(ctx, name, stillDue, func(v *shared.Visit, _ *codec.Session) error { return v.PublishWill(time.Now()) })
			if err != nil && !errors.Is(err, errChanged) && ctx.Err() == nil {
				m.log.Warn("a delayed will is late", "client", name, "error", err)
			}
		})
	}
}
