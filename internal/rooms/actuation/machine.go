// Package actuation owns an actuator's decisions: leases, rests and faults, and what
// to tell a relay and make of its reports. It is handed input and the time, and hands
// back effects; it has no clock, socket or process.
package actuation

import (
	"errors"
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
	MinOn, MaxRun         time.Duration // 0 is no limit
	Timeout               time.Duration // of a switch

	cannot []thermostat.State // what there is no equipment for
	repeat bool               // pass on every command, not only changes
}

// A Command is one that was received.
type Command struct {
	thermostat.Command
	thermostat.Grounds
	Age      time.Duration
	Retained bool
}

// A goal is a state to reach, and the number of commands that asked for it.
type goal struct {
	state    thermostat.State
	commands int
}

// A machine decides which state the equipment should be in, whatever that equipment is.
//
// Only the newest command counts. One switch runs at a time, and from an unknown
// state the only way out is through idle.
type machine struct {
	Rules
	state   thermostat.State
	want    goal
	expires time.Time // of the lease on want
	mayWait bool      // want is no fail-safe stop, so it waits for the minimum on time
	told    bool      // a wait has been mentioned

	switching  goal // the zero goal if no switch is running
	aborted    bool // the running switch was told to stop
	overturned bool // and its result no longer says anything
	repeatDue  bool // a command has come since the last switch began
	retryAt    time.Time
	retryWait  time.Duration

	duty
	faults

	decisions decisions
}

// decisions are what the machine wants done, in this order.
type decisions struct {
	abort bool             // cut the running switch short; its result is still due
	start thermostat.State // begin this switch
	News
}

// News is what an actuator has to tell.
type News struct {
	Reached      thermostat.State // announce this state
	Fault        error            // announce this fault
	FaultCleared bool             // withdraw the last fault
	Confirm      int              // confirm so many commands
	Warning      string           // log this
}

// newMachine returns a machine that knows no state yet, and so goes idle first.
func newMachine(r Rules) *machine {
	return &machine{Rules: r, want: goal{state: thermostat.Idle}, faults: faults{shown: errInherited, clearsOnArrival: true}}
}

func isOn(state thermostat.State) bool { return state != thermostat.Idle && state != Unknown }

func (m *machine) command(now time.Time, c Command) {
	m.expire(now)
	state, old := c.State(), c.Age >= min(m.MaxAge, m.Lease)
	switch {
	case state == thermostat.Idle && c.Retained:
		m.goIdle()
	case state == thermostat.Idle:
		m.accept(now, c)
		m.mayWait = !c.Urgent && !old
	case c.Retained:
		m.refuse(state, fmt.Errorf("%s was refused: it is retained, so it may be old; publish commands without retain", c.Command))
	case old:
		m.refuse(state, fmt.Errorf("%s was refused: it is %s old", c.Command, c.Age.Round(time.Second)))
	case slices.Contains(m.cannot, state):
		m.refuse(state, fmt.Errorf("%s was refused: there is no relay for %s; set one, or change the room's mode", c.Command, state))
	case m.awaitsReading(now.Add(-c.Age).Add(-c.ReadingAge)):
		m.goIdle()
		if m.shown == nil {
			m.show(m.overrun)
		}
	default:
		m.accept(now, c)
	}
}

func (m *machine) accept(now time.Time, c Command) {
	m.setGoal(c.State())
	m.want.commands++
	m.expires, m.repeatDue, m.mayWait = now.Add(m.Lease-c.Age), m.repeat, true
}

// refuse renews no lease. A command for the opposite of what is running is
// still reason enough to stop.
func (m *machine) refuse(state thermostat.State, why error) {
	if state != m.want.state {
		m.goIdle()
	}
	m.show(why)
}

func (m *machine) setGoal(state thermostat.State) {
	if state != m.want.state {
		m.want, m.told = goal{state: state}, false
	}
}

// goIdle is the fail-safe stop, which waits for nothing.
func (m *machine) goIdle() {
	m.setGoal(thermostat.Idle)
	m.mayWait = false
}

// target is what is wanted, or what the minimum on time keeps running in its place.
func (m *machine) target(now time.Time) thermostat.State {
	switch {
	case !m.mayWait || m.MinOn == 0:
	case isOn(m.state) && now.Before(m.onSince.Add(m.MinOn)):
		return m.state
	case m.state == thermostat.Idle && isOn(m.switching.state):
		return m.switching.state
	}
	return m.want.state
}

// isLeased reports that something is on, or is to be, on the strength of a command.
func (m *machine) isLeased(now time.Time) bool { return isOn(m.want.state) || isOn(m.target(now)) }

func (m *machine) expire(now time.Time) {
	if !m.isLeased(now) {
		return
	}
	if !now.Before(m.expires) {
		m.goIdle()
		m.runEnded, m.decisions.Warning = true, "the lease ran out: going idle"
	} else if end, ok := m.runLimit(); ok && !now.Before(end) {
		m.goIdle()
		m.show(m.endOverrun(now))
	}
}

// stop aims for idle at once. No command may follow.
func (m *machine) stop(now time.Time) {
	m.goIdle()
	m.retryAt, m.repeatDue = now, false
}

// finished takes the result of the running switch.
func (m *machine) finished(now time.Time, err error) {
	done, aborted, overturned := m.switching, m.aborted, m.overturned
	m.switching, m.aborted, m.overturned = goal{}, false, false
	switch {
	case err == nil && !overturned:
		m.arrive(now, done)
	case aborted:
		m.setState(now, Unknown)
	default:
		m.want.commands = 0
		m.fail(now, fmt.Errorf("switching to %s failed: %w", done.state, err))
		if done.state == thermostat.Idle {
			m.retryWait = min(max(2*m.retryWait, firstRetry), lastRetry)
			m.retryAt, m.clearsOnArrival = now.Add(m.retryWait), true
		}
	}
}

// overturn takes word that the equipment is no longer in the state that it had reached.
func (m *machine) overturn(now time.Time) {
	m.setState(now, Unknown)
	if m.isSwitching() {
		m.decisions.abort, m.aborted, m.overturned = !m.aborted, true, true
	}
}

func (m *machine) fail(now time.Time, why error) {
	m.overturn(now)
	m.goIdle()
	m.show(why)
	if isTrip(why) || errors.As(why, new(unconfirmedError)) {
		m.backOff(now)
	}
}

func (m *machine) arrive(now time.Time, done goal) {
	if done.state != m.state {
		m.setState(now, done.state)
		m.decisions.Reached = done.state
	}
	if m.clearsOnArrival {
		m.clearFault()
	}
	m.retryWait, m.clearsOnArrival = 0, false
	m.confirm(done.commands)
}

func (m *machine) confirm(commands int) {
	m.runEnded = m.runEnded || commands > 0 && m.state == thermostat.Idle
	// A relay that is out of reach is only presumed to be off.
	if commands > 0 && (m.standing == nil || m.state != thermostat.Idle) {
		m.decisions.Confirm += commands
		m.clearFault()
		if m.state == thermostat.Idle {
			m.backoff = 0
		}
	}
}

// tick follows every input, and must be called at the deadline.
func (m *machine) tick(now time.Time) decisions {
	m.expire(now)
	m.advance(now)
	due := m.decisions
	m.decisions = decisions{}
	return due
}

func (m *machine) advance(now time.Time) {
	switch running, target := m.switching.state, m.target(now); {
	case running != Unknown:
		if running != thermostat.Idle && running != target && !m.aborted {
			m.decisions.abort, m.aborted = true, true
		}
	case m.state == Unknown:
		if !now.Before(m.retryAt) {
			m.begin(thermostat.Idle)
		}
	case m.state == thermostat.Idle && isOn(target) && now.Before(m.offUntil):
		m.mentionWait(m.restReason, m.offUntil.Sub(now))
	case m.state == target && m.repeatDue:
		m.begin(target)
	case m.state == m.want.state:
		m.confirm(m.want.commands)
		m.want.commands = 0
	case m.state == target:
		m.mentionWait("the minimum on time", m.onSince.Add(m.MinOn).Sub(now))
	case m.state != thermostat.Idle && m.MinOff > 0:
		m.begin(thermostat.Idle) // a heat pump rests between heating and cooling too
	default:
		m.begin(target)
	}
}

func (m *machine) mentionWait(reason string, left time.Duration) {
	if !m.told {
		m.decisions.Warning = fmt.Sprintf("%s waits %s for %s", m.want.state, left.Round(time.Millisecond), reason)
	}
	m.told = true
}

func (m *machine) begin(state thermostat.State) {
	m.switching, m.decisions.start, m.repeatDue = goal{state: state}, state, false
	if state == m.want.state {
		m.switching, m.want.commands = m.want, 0
	}
}

func (m *machine) isSwitching() bool { return m.switching.state != Unknown }

// deadline is when tick must be called if nothing else happens, or zero for never.
func (m *machine) deadline(now time.Time) (at time.Time) {
	if m.isLeased(now) {
		at = m.expires
		if end, ok := m.runLimit(); ok {
			at = earliest(at, end)
		}
	}
	switch {
	case m.isSwitching() || m.state == m.want.state:
		return at
	case m.state == Unknown:
		return earliest(at, m.retryAt)
	case m.state == thermostat.Idle:
		return earliest(at, m.offUntil)
	}
	return earliest(at, m.onSince.Add(m.MinOn))
}

// earliest takes the zero time for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
