package actuator

import (
	"fmt"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/thermostat"
)

// unknown is the state before the first switch, and after one that failed or was cut short.
const unknown thermostat.State = ""

// Going idle is tried again and again, but not in a tight loop.
const (
	firstRetry = time.Second
	lastRetry  = 10 * time.Second
)

// rules are the settings that decisions depend on.
type rules struct {
	lease, maxAge, minOff time.Duration
	cannot                []thermostat.State // what there is no equipment for
	repeat                bool               // pass on every command, not only changes
}

// A goal is a state to reach, and the number of commands that asked for it.
type goal struct {
	state    thermostat.State
	commands int
}

// A machine makes all of an actuator's decisions. It is handed commands, results
// and the time, and hands back effects; it has no clock, socket or process.
//
// Only the newest command counts. One switch runs at a time, and from an unknown
// state the only way out is through idle.
type machine struct {
	rules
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

	effects effects
}

// effects are what the machine wants done, in this order.
type effects struct {
	abort   bool             // cut the running switch short; its result is still due
	start   thermostat.State // begin this switch
	reached thermostat.State // announce this state
	fault   error            // announce this fault
	healed  bool             // withdraw the last fault
	confirm int              // confirm so many commands
	remark  string           // log this
}

func newMachine(r rules) *machine {
	// A predecessor may have left a fault behind.
	return &machine{rules: r, want: goal{state: thermostat.Idle}, faulty: true}
}

// command takes a command that was made age ago.
func (m *machine) command(now time.Time, c thermostat.Command, age time.Duration, retained bool) effects {
	m.expire(now)
	state := c.State()
	switch old := age >= min(m.maxAge, m.lease); {
	case state == thermostat.Idle && retained:
		m.aim(state)
	case state == thermostat.Idle:
		m.aim(state)
		m.want.commands++
	case retained:
		m.refuse(state, fmt.Errorf("%s was refused: it is retained, so it may be old; publish commands without retain", c))
	case old:
		m.refuse(state, fmt.Errorf("%s was refused: it is %s old", c, age.Round(time.Second)))
	case slices.Contains(m.cannot, state):
		m.refuse(state, fmt.Errorf("%s was refused: there is no relay for %s; set one, or change the room's mode", c, state))
	default:
		m.aim(state)
		m.want.commands++
		m.expires = now.Add(m.lease - age)
	}
	return m.tick(now)
}

// nonsense takes a payload that is no command. It renews no lease.
func (m *machine) nonsense(now time.Time, why error) effects {
	m.refuse(m.want.state, why)
	return m.tick(now)
}

// refuse renews no lease. A command for the opposite of what is running is
// still reason enough to stop.
func (m *machine) refuse(state thermostat.State, why error) {
	if state != m.want.state {
		m.aim(thermostat.Idle)
	}
	m.effects.fault, m.faulty = why, true
}

func (m *machine) aim(state thermostat.State) {
	if state != m.want.state {
		m.want, m.heldBack = goal{state: state}, false
	}
}

func (m *machine) expire(now time.Time) {
	if m.want.state != thermostat.Idle && !now.Before(m.expires) {
		m.aim(thermostat.Idle)
		m.effects.remark = "the lease ran out: going idle"
	}
}

// stop aims for idle at once. No command may follow.
func (m *machine) stop(now time.Time) effects {
	m.aim(thermostat.Idle)
	m.retryAt = now
	return m.tick(now)
}

// finished takes the result of the running switch.
func (m *machine) finished(now time.Time, err error) effects {
	done, aborted := m.switching, m.aborted
	m.switching, m.aborted = goal{}, false
	switch {
	case err == nil:
		m.arrive(now, done)
	case aborted:
		m.state = unknown
	default:
		m.state, m.want = unknown, goal{state: thermostat.Idle}
		m.effects.fault, m.faulty = fmt.Errorf("switching to %s failed: %w", done.state, err), true
		if done.state == thermostat.Idle {
			m.retryWait = min(max(2*m.retryWait, firstRetry), lastRetry)
			m.retryAt = now.Add(m.retryWait)
		}
	}
	return m.tick(now)
}

func (m *machine) arrive(now time.Time, done goal) {
	if done.state != m.state {
		m.state, m.effects.reached = done.state, done.state
		if done.state == thermostat.Idle {
			m.offUntil = now.Add(m.minOff)
		}
	}
	// Falling back to idle after a failure does not show that the failure is over.
	if m.retryWait > 0 || !m.hasWorked {
		m.heal()
	}
	m.retryWait, m.hasWorked = 0, true
	m.confirm(done.commands)
}

func (m *machine) confirm(commands int) {
	if commands > 0 {
		m.effects.confirm += commands
		m.heal()
	}
}

func (m *machine) heal() {
	if m.faulty && m.effects.fault == nil {
		m.effects.healed, m.faulty = true, false
	}
}

// tick must be called at the deadline.
func (m *machine) tick(now time.Time) effects {
	m.expire(now)
	m.advance(now)
	due := m.effects
	m.effects = effects{}
	return due
}

func (m *machine) advance(now time.Time) {
	switch running := m.switching.state; {
	case running != unknown:
		if running != thermostat.Idle && running != m.want.state && !m.aborted {
			m.effects.abort, m.aborted = true, true
		}
	case m.state == unknown:
		if !now.Before(m.retryAt) {
			m.begin(thermostat.Idle)
		}
	case m.state == m.want.state:
		if m.repeat && m.want.commands > 0 {
			m.begin(m.state)
		}
		m.confirm(m.want.commands)
		m.want.commands = 0
	case m.state != thermostat.Idle && m.minOff > 0:
		m.begin(thermostat.Idle) // a heat pump rests between heating and cooling too
	case m.state == thermostat.Idle && now.Before(m.offUntil):
		if !m.heldBack {
			m.effects.remark = fmt.Sprintf("%s waits %s for the minimum off time", m.want.state, m.offUntil.Sub(now).Round(time.Millisecond))
		}
		m.heldBack = true
	default:
		m.begin(m.want.state)
	}
}

func (m *machine) begin(state thermostat.State) {
	m.switching, m.effects.start = goal{state: state}, state
	if state == m.want.state {
		m.switching, m.want.commands = m.want, 0
	}
}

func (m *machine) isSwitching() bool { return m.switching.state != unknown }

// deadline is when tick must be called if nothing else happens; ok is false for never.
func (m *machine) deadline() (at time.Time, ok bool) {
	var times []time.Time
	if m.want.state != thermostat.Idle {
		times = append(times, m.expires)
	}
	switch {
	case m.isSwitching():
	case m.state == unknown:
		times = append(times, m.retryAt)
	case m.state != m.want.state:
		times = append(times, m.offUntil)
	}
	if len(times) == 0 {
		return time.Time{}, false
	}
	return slices.MinFunc(times, time.Time.Compare), true
}
