package control

import (
	"cmp"
	"log/slog"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const (
	confirmWithin = 5 * time.Second
	maxFaultBytes = 512
)

// command decides for r and publishes the result. It returns no command where
// the decision belongs to another dashboard.
func (c *Controller) command(now time.Time, r *room) thermostat.Command {
	r.commandedAt = now
	c.shareSetpoint(now, r)
	if r.Condition == Old && r.active() {
		// Whoever saw this reading live is acting on it. If nobody is, the lease runs out.
		r.decided = ""
		return ""
	}
	r.decided = r.decide()
	if c.mayPublish() {
		c.publish(Message{Topic: thermostat.Commands.Topic(r.Name), Payload: []byte(r.decided), Grounds: r.grounds(now)})
		r.await(now, r.decided)
		if r.decided == thermostat.Continue {
			r.ownContinues++
		}
	}
	return r.decided
}

func (r *room) decide() thermostat.Command {
	previous := r.decided
	if previous == "" { // a dashboard that joins must not cut short another's hysteresis
		switch r.State {
		case thermostat.Heating:
			previous = thermostat.Raise
		case thermostat.Cooling:
			previous = thermostat.Lower
		}
	}
	return r.rule().Decide(r.Celsius, r.Condition == Fresh, previous)
}

// grounds are those of the latest decision.
func (r *room) grounds(now time.Time) thermostat.Grounds {
	if r.decided == thermostat.Continue {
		return thermostat.Grounds{Urgent: r.Condition != Fresh || r.Setpoint.Mode == thermostat.Off}
	}
	// Only a sensor that asks for this itself counts, or a live one would renew a dead one's word.
	var madeAt time.Time
	for _, s := range r.sensors {
		if s.ReadAt.After(madeAt) && r.rule().Decide(s.Celsius, s.Condition == Fresh, r.decided) == r.decided {
			madeAt = s.ReadAt
		}
	}
	return thermostat.Grounds{ReadingAge: now.Sub(cmp.Or(madeAt, r.ReadAt))}
}

func (r *room) rule() thermostat.Rule {
	return thermostat.Rule{Setpoint: r.Setpoint, Hysteresis: r.settings.Hysteresis}
}

// receiveCommand follows what any dashboard, this one included, has commanded.
func (c *Controller) receiveCommand(now time.Time, r *room, m Message) {
	command, err := thermostat.ParseCommand(m.Payload)
	if err != nil || m.Retained {
		return // the actuator ignores these too
	}
	r.await(now, command)
	switch {
	case command != thermostat.Continue:
	case r.ownContinues > 0:
		r.ownContinues--
	case r.Condition == Fresh && r.Celsius >= r.Setpoint.Low && r.Celsius <= r.Setpoint.High:
		// Where two dashboards differ in hysteresis, the one that stops first wins.
		r.decided = thermostat.Continue
	}
}

func (r *room) await(now time.Time, command thermostat.Command) {
	r.Command, r.answered = command, false
	if r.Confirmation == NoCommand || r.Confirmation == Confirmed {
		r.Confirmation, r.awaitedSince = Awaited, now
	}
}

func (c *Controller) receiveDone(now time.Time, r *room, m Message) {
	if !m.Retained && strings.TrimSpace(string(m.Payload)) == thermostat.Confirmation {
		r.answered = true
		c.confirm(now, r)
	}
}

// confirm needs the state to agree too: a confirmation names no command, and
// may be an earlier one's.
func (c *Controller) confirm(now time.Time, r *room) {
	if r.Confirmation == NoCommand || !r.answered || r.State != "" && r.State != r.Command.State() {
		return
	}
	if r.Confirmation == Unconfirmed {
		c.note(now, slog.LevelInfo, r.Name, "commands are confirmed again")
	}
	r.Confirmation = Confirmed
}

func (c *Controller) expireConfirmation(now time.Time, r *room) {
	switch {
	case r.Confirmation != Awaited || now.Sub(r.awaitedSince) < confirmWithin:
	case r.ActuatorFault != "":
		r.Confirmation = Failed
	default:
		r.Confirmation = Unconfirmed
		c.note(now, slog.LevelWarn, r.Name, "%s is not confirmed after %v", r.Command, confirmWithin)
	}
}

func (c *Controller) receiveState(now time.Time, r *room, payload []byte) {
	state, err := thermostat.ParseState(payload)
	switch {
	case len(payload) == 0:
	case err != nil:
		c.note(now, slog.LevelWarn, r.Name, "%v", err)
	case state == r.State:
	case state == thermostat.Offline:
		c.note(now, slog.LevelWarn, r.Name, "the actuator is offline")
	default:
		c.note(now, slog.LevelInfo, r.Name, "%s", state)
	}
	r.State = state
	c.confirm(now, r)
}

func (c *Controller) receiveFault(now time.Time, r *room, payload []byte) {
	fault := string(payload[:min(len(payload), maxFaultBytes)])
	switch fault {
	case r.ActuatorFault:
	case "":
		c.note(now, slog.LevelInfo, r.Name, "the actuator works again")
	default:
		c.note(now, slog.LevelError, r.Name, "actuator fault: %s", fault)
	}
	r.ActuatorFault = fault
	switch {
	case fault != "" && (r.Confirmation == Awaited || r.Confirmation == Unconfirmed):
		r.Confirmation = Failed
	case fault == "" && r.Confirmation == Failed:
		r.Confirmation, r.awaitedSince = Awaited, now
	}
}
