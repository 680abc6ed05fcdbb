// Package actuation owns an actuator's decisions: leases, rests and faults. It
// must not know how a command arrives or how equipment is switched.
package actuation

import (
	"fmt"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// Unknown is the state before the first switch, and after one that failed or was cut short.
const Unknown thermostat.State = ""

// Going idle is tried again and again, but not in a tight loop.
const (
	firstRetry = time.Second
	lastRetry  = 10 * time.Second
)

// Rules are the settings that decisions depend on.
type Rules struct {
	Lease, MaxAge, MinOff time.Duration
	Cannot                []thermostat.State // what there is no equipment for
	Repeat                bool               // pass on every command, not only changes
}

// A goal is a state to reach, and the number of commands that asked for it.
type goal struct {
	state    thermostat.State
	commands int
}

// A Machine makes all of an actuator's decisions. It is handed commands, results
// and the time, and hands back effects; it has no clock, socket or process.
//
// Only the newest command counts. One switch runs at a time, and from an unknown
// state the only way out is through idle.
type Machine struct {
	Rules
	state     thermostat.State
	want      goal
	expires   time.Time // of the lease on want
	switching goal      // the zero goal if no switch is running
	aborted   bool      // the running switch was told to stop
	offUntil  time.Time
	retryAt   time.Time
	retryWait time.Duration
	faulty    bool
	hasWorked bool
	heldBack  bool // the wait for offUntil has been mentioned

	effects Effects
}

// Effects are what the machine wants done, in this order.
type Effects struct {
	Abort        bool             // cut the running switch short; its result is still due
	Start        thermostat.State // begin this switch
	Reached      thermostat.State // announce this state
	Fault        error            // announce this fault
	FaultCleared bool             // withdraw the last fault
	Confirm      int              // confirm so many commands
	Warning      string           // log this
}

// New returns a machine that knows no state yet, and so goes idle first.
func New(r Rules) *Machine {
	// A predecessor may have left a fault behind.
	return &Machine{Rules: r, want: goal{state: thermostat.Idle}, faulty: true}
}

// Command takes a command that was made age ago.
func (m *Machine) Command(now time.Time, c thermostat.Command, age time.Duration, retained bool) Effects {
	m.expire(now)
	state := c.State()
	switch old := age >= min(m.MaxAge, m.Lease); {
	case state == thermostat.Idle && retained:
		m.setGoal(state)
	case state == thermostat.Idle:
		m.setGoal(state)
		m.want.commands++
	case retained:
		m.refuse(state, fmt.Errorf("%s was refused: it is retained, so it may be old; publish commands without retain", c))
	case old:
		m.refuse(state, fmt.Errorf("%s was refused: it is %s old", c, age.Round(time.Second)))
	case slices.Contains(m.Cannot, state):
		m.refuse(state, fmt.Errorf("%s was refused: there is no relay for %s; set one, or change the room's mode", c, state))
	default:
		m.setGoal(state)
		m.want.commands++
		m.expires = now.Add(m.Lease - age)
	}
	return m.Tick(now)
}

// Malformed takes a payload that is no command. It renews no lease.
func (m *Machine) Malformed(now time.Time, why error) Effects {
	m.refuse(m.want.state, why)
	return m.Tick(now)
}

// refuse renews no lease. A command for the opposite of what is running is
// still reason enough to stop.
func (m *Machine) refuse(state thermostat.State, why error) {
	if state != m.want.state {
		m.setGoal(thermostat.Idle)
	}
	m.effects.Fault, m.faulty = why, true
}

func (m *Machine) setGoal(state thermostat.State) {
	if state != m.want.state {
		m.want, m.heldBack = goal{state: state}, false
	}
}

func (m *Machine) expire(now time.Time) {
	if m.want.state != thermostat.Idle && !now.Before(m.expires) {
		m.setGoal(thermostat.Idle)
		m.effects.Warning = "the lease ran out: going idle"
	}
}

// Stop aims for idle at once. No command may follow.
func (m *Machine) Stop(now time.Time) Effects {
	m.setGoal(thermostat.Idle)
	m.retryAt = now
	return m.Tick(now)
}

// Finished takes the result of the running switch.
func (m *Machine) Finished(now time.Time, err error) Effects {
	done, aborted := m.switching, m.aborted
	m.switching, m.aborted = goal{}, false
	switch {
	case err == nil:
		m.arrive(now, done)
	case aborted:
		m.state = Unknown
	default:
		m.state, m.want = Unknown, goal{state: thermostat.Idle}
		m.effects.Fault, m.faulty = fmt.Errorf("switching to %s failed: %w", done.state, err), true
		if done.state == thermostat.Idle {
			m.retryWait = min(max(2*m.retryWait, firstRetry), lastRetry)
			m.retryAt = now.Add(m.retryWait)
		}
	}
	return m.Tick(now)
}

func (m *Machine) arrive(now time.Time, done goal) {
	if done.state != m.state {
		m.state, m.effects.Reached = done.state, done.state
		if done.state == thermostat.Idle {
			m.offUntil = now.Add(m.MinOff)
		}
	}
	// Falling back to idle after a failure does not show that the failure is over.
	if m.retryWait > 0 || !m.hasWorked {
		m.clearFault()
	}
	m.retryWait, m.hasWorked = 0, true
	m.confirm(done.commands)
}

func (m *Machine) confirm(commands int) {
	if commands > 0 {
		m.effects.Confirm += commands
		m.clearFault()
	}
}

func (m *Machine) clearFault() {
	if m.faulty && m.effects.Fault == nil {
		m.effects.FaultCleared, m.faulty = true, false
	}
}

// Tick must be called at the deadline.
func (m *Machine) Tick(now time.Time) Effects {
	m.expire(now)
	m.advance(now)
	due := m.effects
	m.effects = Effects{}
	return due
}

func (m *Machine) advance(now time.Time) {
	switch running := m.switching.state; {
	case running != Unknown:
		if running != thermostat.Idle && running != m.want.state && !m.aborted {
			m.effects.Abort, m.aborted = true, true
		}
	case m.state == Unknown:
		if !now.Before(m.retryAt) {
			m.begin(thermostat.Idle)
		}
	case m.state == m.want.state:
		if m.Repeat && m.want.commands > 0 {
			m.begin(m.state)
		}
		m.confirm(m.want.commands)
		m.want.commands = 0
	case m.state != thermostat.Idle && m.MinOff > 0:
		m.begin(thermostat.Idle) // a heat pump rests between heating and cooling too
	case m.state == thermostat.Idle && now.Before(m.offUntil):
		if !m.heldBack {
			m.effects.Warning = fmt.Sprintf("%s waits %s for the minimum off time", m.want.state, m.offUntil.Sub(now).Round(time.Millisecond))
		}
		m.heldBack = true
	default:
		m.begin(m.want.state)
	}
}

func (m *Machine) begin(state thermostat.State) {
	m.switching, m.effects.Start = goal{state: state}, state
	if state == m.want.state {
		m.switching, m.want.commands = m.want, 0
	}
}

// State is the last state that was reached, or Unknown.
func (m *Machine) State() thermostat.State { return m.state }

// IsSwitching reports that the result of a switch is due.
func (m *Machine) IsSwitching() bool { return m.switching.state != Unknown }

// Deadline is when Tick must be called if nothing else happens; ok is false for never.
func (m *Machine) Deadline() (at time.Time, ok bool) {
	var times []time.Time
	if m.want.state != thermostat.Idle {
		times = append(times, m.expires)
	}
	switch {
	case m.IsSwitching():
	case m.state == Unknown:
		times = append(times, m.retryAt)
	case m.state != m.want.state:
		times = append(times, m.offUntil)
	}
	if len(times) == 0 {
		return time.Time{}, false
	}
	return slices.MinFunc(times, time.Time.Compare), true
}
