package actuation

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// StopTimeout is how long an actuator that is stopping waits for its relays.
const StopTimeout = 2 * time.Second

// ErrOvertaken is why a switch is cut short.
var ErrOvertaken = errors.New("overtaken by another state")

// Effects are what an Actuator wants done, in this order.
type Effects struct {
	Run      thermostat.State // run the program for this state
	RunUntil time.Time        // and no longer than this
	Cancel   bool             // cut the running program short; its result is still due
	Requests []Request
	News     []News
}

// An Actuator joins the machine to its equipment: relays, and a program such as a
// shell command. A switch turns off what must be off, and only then turns anything on.
type Actuator struct {
	machine *machine
	relays  []*relay

	hasProgram, programRuns bool
	programState            thermostat.State // what it was last run for, unless that failed

	// Of the running switch:
	turnedOn bool
	until    time.Time // for the relays; zero once they are no longer waited for
	limit    time.Duration
	failure  error

	tickedAt time.Time
	stopAt   time.Time // zero until Stop
	effects  Effects
}

// New returns an actuator that knows no state yet, and so goes idle at its first Tick.
func New(rules Rules, hasProgram bool, relays ...Wiring) *Actuator {
	a := &Actuator{hasProgram: hasProgram}
	if rules.repeat = len(relays) > 0; rules.repeat && !hasProgram {
		rules.cannot = []thermostat.State{thermostat.Heating, thermostat.Cooling}
	}
	for _, w := range relays {
		rules.cannot = slices.DeleteFunc(rules.cannot, func(s thermostat.State) bool { return s == w.Drives })
		a.relays = append(a.relays, newRelay(w, rules))
	}
	a.machine = newMachine(rules)
	return a
}

// Extras returns the topics besides its feedback that are worth following for a relay.
func (a *Actuator) Extras(relay int) []string {
	r := a.relays[relay]
	return slices.DeleteFunc(slices.Concat(r.family.availability, r.family.reports), func(topic string) bool { return topic == r.Feedback })
}

// Command takes a command.
func (a *Actuator) Command(now time.Time, c Command) Effects {
	a.machine.command(now, c)
	return a.Tick(now)
}

// Malformed takes a payload that is no command. It renews no lease.
func (a *Actuator) Malformed(now time.Time, why error) Effects {
	a.machine.show(why)
	return a.Tick(now)
}

// Stop aims for idle at once. No command may follow.
func (a *Actuator) Stop(now time.Time) Effects {
	a.machine.stop(now)
	a.stopAt = now.Add(StopTimeout)
	a.limitToStop()
	return a.Tick(now)
}

// limitToStop keeps a switch from waiting for its relays beyond the end of a stop.
func (a *Actuator) limitToStop() {
	if !a.stopAt.IsZero() && a.until.After(a.stopAt) {
		a.until, a.limit = a.stopAt, StopTimeout
	}
}

// Ran takes the program's result.
func (a *Actuator) Ran(now time.Time, err error) Effects {
	if a.programRuns = false; err != nil {
		a.programState = Unknown
		a.failSwitch(err)
	}
	return a.Tick(now)
}

// Sent takes the broker's answer to a request.
func (a *Actuator) Sent(now time.Time, request Request, err error) Effects {
	a.failSwitch(a.relays[request.Relay].sent(request, err))
	return a.Tick(now)
}

// QueryDenied says that a relay may not be asked to report, so its silence means nothing.
func (a *Actuator) QueryDenied(now time.Time, relay int) Effects {
	a.relays[relay].family.query = ""
	return a.Tick(now)
}

// Heard takes a message from a relay's feedback or one of its Extras.
func (a *Actuator) Heard(now time.Time, relay int, m Message) Effects {
	r := a.relays[relay]
	reached, wasOutOfReach := r.reached, r.isOutOfReach()
	if err := r.hear(now, m); err != nil && r.want == on && !reached {
		a.failSwitch(r.blame(err))
	} else {
		a.overturn(now, r, err)
	}
	if wasOutOfReach && !r.isOutOfReach() { // it may have been on until now
		a.machine.keepMinOff(now)
	}
	return a.Tick(now)
}

// Interrupted says that a relay's session with the broker has been lost, or has begun anew.
func (a *Actuator) Interrupted(now time.Time, relay int) Effects {
	a.overturn(now, a.relays[relay], a.relays[relay].interrupted(now))
	return a.Tick(now)
}

func (a *Actuator) overturn(now time.Time, r *relay, why error) {
	switch {
	case why == nil:
	case errors.Is(why, errCameOn):
		a.machine.overturn(now)
		a.effects.News = append(a.effects.News, News{Warning: why.Error()})
		if a.programRuns || now.Before(a.machine.retryAt) { // going idle has to wait, and this must not
			r.set(now, off)
		}
	default:
		a.machine.fail(now, why)
	}
}

// Tick must be called at the deadline.
func (a *Actuator) Tick(now time.Time) Effects {
	for a.tickedAt = now; ; {
		finished := a.advanceSwitch(now)
		var standing error
		for _, r := range a.relays {
			r.tick(now)
			standing = cmp.Or(standing, r.condition())
		}
		if a.machine.setStanding(standing); finished {
			a.machine.finished(now, a.failure)
		}
		d := a.machine.tick(now)
		if d.News != (News{}) {
			a.effects.News = append(a.effects.News, d.News)
		}
		if d.abort {
			a.until = time.Time{}
			a.failSwitch(ErrOvertaken)
		}
		if d.start != Unknown {
			a.begin(now, d.start)
		}
		if !d.abort && d.start == Unknown {
			return a.takeEffects()
		}
	}
}

func (a *Actuator) begin(now time.Time, state thermostat.State) {
	a.turnedOn, a.failure, a.limit = false, nil, a.machine.Timeout
	a.until, a.effects.RunUntil = now.Add(a.limit), now.Add(a.limit)
	a.limitToStop()
	for _, r := range a.relays {
		if r.Drives != state {
			r.set(now, off)
		}
		if state == thermostat.Idle { // but never so as to switch the other one on
			r.presumeOff(now)
		}
	}
	if state == thermostat.Idle { // on the way to idle nothing waits for anything else
		a.turnOn(now, state)
	}
}

func (a *Actuator) turnOn(now time.Time, state thermostat.State) {
	a.turnedOn = true
	for _, r := range a.relays {
		switch {
		case r.Drives != state:
		// An on that nobody answers would hold up the other relay too.
		case len(r.offline) > 0 || r.silent && r.isKnownToAnswer() && len(a.relays) > 1:
			a.failSwitch(r.condition())
			return
		default:
			r.set(now, on)
		}
	}
	if a.hasProgram && a.programState != state {
		a.programRuns, a.programState, a.effects.Run = true, state, state
		if isOn(state) {
			a.effects.RunUntil = a.until
		}
	}
}

// failSwitch ends a switch to heating or cooling at once. One to idle does all that it can.
func (a *Actuator) failSwitch(err error) {
	if err == nil || !a.machine.isSwitching() {
		return
	}
	a.failure = errors.Join(a.failure, err)
	if isOn(a.machine.switching.state) {
		a.until, a.effects.Cancel = time.Time{}, a.programRuns
	}
}

// advanceSwitch reports that the running switch has ended.
func (a *Actuator) advanceSwitch(now time.Time) bool {
	state := a.machine.switching.state
	if state == Unknown {
		return false
	}
	if !a.turnedOn && !a.until.IsZero() && len(a.awaited(state)) == 0 {
		a.turnOn(now, state)
	}
	if !a.until.IsZero() && !now.Before(a.until) {
		for _, r := range a.awaited(state) {
			a.failSwitch(r.giveUp(a.limit))
		}
		a.until = time.Time{}
	}
	return !a.programRuns && len(a.awaited(state)) == 0
}

// awaited returns the relays that the running switch still waits for.
func (a *Actuator) awaited(state thermostat.State) (relays []*relay) {
	for _, r := range a.relays {
		refused := !r.accepted && !r.isSending()
		if !a.until.IsZero() && (a.turnedOn || r.Drives != state) && !r.isDone() && !refused {
			relays = append(relays, r)
		}
	}
	return relays
}

func (a *Actuator) takeEffects() Effects {
	effects := a.effects
	for i, r := range a.relays {
		if r.outbox != nil {
			r.outbox.Relay = i
			effects.Requests, r.outbox = append(effects.Requests, *r.outbox), nil
		}
	}
	a.effects = Effects{}
	return effects
}

// State is the last state that was reached, or Unknown.
func (a *Actuator) State() thermostat.State { return a.machine.state }

// IsSwitching reports that a switch is running.
func (a *Actuator) IsSwitching() bool { return a.machine.isSwitching() }

// CheckOff says, once a Stop has been carried out, why something may still be on.
func (a *Actuator) CheckOff() error {
	if a.machine.state != thermostat.Idle {
		return cmp.Or(a.failure, ErrOvertaken)
	}
	for _, r := range a.relays {
		if r.mayBeOn && r.presumedOff {
			return fmt.Errorf("the relay on %s has not reported since it was last told on", r.Topic)
		}
	}
	return nil
}

// Deadline is when Tick must be called if nothing else happens, or zero for never.
func (a *Actuator) Deadline() time.Time {
	at := a.machine.deadline(a.tickedAt)
	if a.machine.isSwitching() {
		at = earliest(at, a.until)
	}
	for _, r := range a.relays {
		at = earliest(at, r.deadline())
	}
	return at
}
