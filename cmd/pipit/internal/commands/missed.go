package commands

import (
	"log/slog"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/client"
)

// A missedLog sums up a lossy subscriber's losses, in at most one line a second.
type missedLog struct {
	log    *slog.Logger
	others func(client.Event)

	mu            sync.Mutex
	total, logged uint64
}

func (m *missedLog) onEvent(event client.Event) {
	if event.Kind != client.MessagesLost {
		m.others(event)
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.total == m.logged {
		time.AfterFunc(time.Second, m.flush)
	}
	m.total += event.Lost
}

func (m *missedLog) flush() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.total > m.logged {
		m.log.Warn("missed messages", "count", m.total-m.logged, "total", m.total)
		m.logged = m.total
	}
}
