package cluster

import (
	"fmt"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// The two things that a member cannot do without.
const (
	writing = iota
	reading
)

type health struct {
	mu       sync.Mutex
	failures [2]*route.Refusal
	since    [2]time.Time
}

// report notes how an attempt at writing or reading went that began at started.
// It holds publishers back while either fails, and ends the membership once that
// has lasted too long, so that the clients try another broker.
func (m *member) report(duty int, started time.Time, err error) {
	h := &m.health
	h.mu.Lock()
	defer h.mu.Unlock()
	switch failed := h.failures[duty] != nil; {
	case err == nil && !failed:
		return
	case err == nil:
		m.log.Info("NATS works again", "after", time.Since(h.since[duty]).Round(time.Millisecond))
		h.failures[duty] = nil
	case !failed:
		m.log.Warn("NATS is away; publishers are held back", "error", err)
		h.since[duty] = started
		fallthrough
	default:
		h.failures[duty] = route.Refuse(route.Unavailable, "NATS is away: %v", err)
		if time.Since(h.since[duty]) >= m.config.Outage {
			m.end(fmt.Errorf("it was away for %v: %w", m.config.Outage, err))
		}
	}
	failure := h.failures[writing]
	if failure == nil {
		failure = h.failures[reading]
	}
	m.keeper.SetFailure(failure)
}

func (m *member) failing() bool {
	m.health.mu.Lock()
	defer m.health.mu.Unlock()
	return m.health.failures[writing] != nil
}
