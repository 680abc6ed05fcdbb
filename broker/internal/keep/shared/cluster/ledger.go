package cluster

import (
	"context"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
)

// keepLedger tells the keeper whose each retained message is, from when it first asks.
func (m *member) keepLedger(ctx context.Context) {
	select {
	case <-m.keeper.LedgerDue():
	case <-ctx.Done():
		return
	}
	q := query{subjects: []string{m.subjects.retained() + ">"}, sizesOnly: true}
	if m.flush(ctx) != nil {
		return
	}
	present := m.revision.Load()
	m.untilDone(ctx, func() error {
		return m.walk(ctx, q, func(e *entry, _ bool) bool {
			if message, ok := decode(e, m.subjects.retained()); ok {
				size := e.size()
				m.keeper.ChargeRetained(time.Now(), &message, size+min(size, 1)*len(message.Properties))
			}
			if q.after < present && e.seq >= present {
				m.keeper.LedgerKnown()
			}
			q.after = e.seq
			return true
		})
	})
}

// size is that of the value which a query for sizes has left out.
func (e *entry) size() int {
	size, _ := strconv.Atoi(e.header.Get(nats.MsgSize))
	return size
}
