package actuation

import (
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const (
	// restShare is the part of MaxRun for which the equipment then rests.
	restShare = 10
	// A relay that has cut out, or does not confirm, is not switched on again with every command.
	firstBackoff, lastBackoff = 5 * time.Second, 10 * time.Minute
)

// duty is how long the equipment has run, and how long it must rest.
type duty struct {
	onSince, offUntil time.Time
	restReason        string

	// A run goes on through failures, or a relay that drops out would never reach MaxRun.
	runState thermostat.State
	ran      time.Duration // before onSince
	runEnded bool          // by a command or the lease

	overrun   error // the latest stop for MaxRun
	overrunAt time.Time
	backoff   time.Duration
}

func (m *machine) setState(now time.Time, state thermostat.State) {
	if isOn(m.state) {
		m.ran += now.Sub(m.onSince)
		if now.Sub(m.onSince) >= lastBackoff {
			m.backoff = 0
		}
	}
	switch m.state = state; {
	case state == thermostat.Idle:
		m.keepMinOff(now)
	case isOn(state):
		if m.runEnded || state != m.runState {
			m.ran = 0
		}
		m.onSince, m.runState, m.runEnded = now, state, false
	}
}

func (m *machine) keepMinOff(now time.Time) { m.rest(now, m.MinOff, "the minimum off time") }

func (m *machine) rest(now time.Time, d time.Duration, reason string) {
	if until := now.Add(d); until.After(m.offUntil) {
		m.offUntil, m.restReason = until, reason
	}
}

func (m *machine) backOff(now time.Time) {
	m.backoff = min(max(2*m.backoff, firstBackoff), lastBackoff)
	m.rest(now, m.backoff, "the rest after a failure")
}

// runLimit is when the present run reaches MaxRun.
func (m *machine) runLimit() (end time.Time, ok bool) {
	return m.onSince.Add(m.MaxRun - m.ran), m.MaxRun > 0 && isOn(m.state) && m.overrunAt.Before(m.onSince)
}

func (m *machine) endOverrun(now time.Time) error {
	rest := max(m.MaxRun/restShare, m.MinOff)
	m.rest(now, rest, "the rest after the longest run")
	m.runEnded, m.overrunAt = true, now
	m.overrun = fmt.Errorf("%s reached its max-run of %s: it rests for %s, and starts again only on a later reading", m.state, m.MaxRun, rest)
	return m.overrun
}

// awaitsReading reports that a reading is no later than the last stop for MaxRun.
func (m *machine) awaitsReading(madeAt time.Time) bool {
	return m.overrun != nil && !madeAt.After(m.overrunAt)
}
