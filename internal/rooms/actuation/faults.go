package actuation

import (
	"errors"
	"time"
)

var errInherited = errors.New("a predecessor may have left a fault behind")

// faults is what an actuator shows as wrong. Most pass with the next command that is
// carried out. A standing one stays for as long as a relay's condition does.
type faults struct {
	shown, standing error
	// Reaching idle shows that idle works again, but not that heating does.
	clearsOnArrival bool
}

func (m *machine) show(fault error) {
	m.shown, m.decisions.Fault, m.decisions.FaultCleared = fault, fault, false
}

func (m *machine) clearFault() {
	switch {
	case m.decisions.Fault != nil || errors.Is(m.shown, m.standing):
	case m.standing != nil:
		m.show(m.standing)
	default:
		m.shown, m.decisions.FaultCleared = nil, true
	}
}

// setStanding takes the relays' condition, which is nil if all is well.
func (m *machine) setStanding(fault error) {
	before := m.standing
	if fault != nil && before != nil && fault.Error() == before.Error() {
		return
	}
	m.standing = fault
	switch {
	case fault != nil && m.decisions.Fault == nil:
		m.show(fault)
	case fault != nil || before == nil || isTrip(before): // a trip is over only when the relay works
	case m.state == Unknown:
		m.clearsOnArrival, m.retryAt = true, time.Time{}
	default:
		m.clearFault()
	}
}
