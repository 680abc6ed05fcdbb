package control

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/series"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const (
	// lateAfter allows for resends on a bad link, but not for a sensor's backlog,
	// which would rattle the relay with the past.
	lateAfter = 10 * time.Second
	// ageError is how far two datings of one message can differ.
	ageError = 2 * time.Second

	historyLength = 256
)

func (c *Controller) receiveReading(now time.Time, r *room, m Message) {
	madeAt := now.Add(-m.Age)
	if m.Retained && r.Condition != Unread && madeAt.Sub(r.ReadAt) < ageError {
		return // a new subscription has brought nothing newer than what is known
	}
	celsius, err := r.settings.Format.Parse(m.Payload)
	if err == nil {
		_, err = r.probe.Judge(celsius)
	}
	if errors.Is(err, thermostat.ErrOtherDevice) {
		return
	}
	before, fault := r.Condition, ""
	if err != nil {
		fault = err.Error()
	} else {
		afterGap := r.Fault != "" || madeAt.Sub(r.ReadAt) >= r.settings.Stale
		r.History = r.History.Add(series.Sample{At: madeAt, Value: float32(celsius), AfterGap: afterGap}, historyLength)
	}
	r.Celsius, r.Fault, r.ReadAt = celsius, fault, madeAt
	r.Condition = r.conditionOf(m)
	if r.Condition != before {
		c.noteCondition(now, r, before)
	}
	c.report(now, r, c.command(now, r))
}

func (r *room) conditionOf(m Message) Condition {
	switch {
	case r.Fault != "":
		return Faulty
	case m.Age >= r.settings.Stale:
		return Stale
	case m.Retained:
		return Old
	case m.Age > lateAfter:
		return Late
	}
	return Fresh
}

func (c *Controller) expireReading(now time.Time, r *room) {
	before := r.Condition
	if before == Unread || before == Stale || before == Faulty || now.Sub(r.ReadAt) < r.settings.Stale {
		return
	}
	r.Condition = Stale
	c.noteCondition(now, r, before)
	c.report(now, r, c.command(now, r))
}

// Problem says why the room's reading is not used, or is empty if it is.
func (r Room) Problem(now time.Time) string {
	age := now.Sub(r.ReadAt).Round(time.Second)
	switch r.Condition {
	case Unread:
		return "no reading yet on " + r.Topic
	case Old:
		return fmt.Sprintf("old: a retained reading from %v ago", age)
	case Late:
		return fmt.Sprintf("late: a reading from %v ago", age)
	case Stale:
		return fmt.Sprintf("stale: the last reading is %v old", age)
	case Faulty:
		return r.Fault
	}
	return ""
}

func (c *Controller) noteCondition(now time.Time, r *room, before Condition) {
	switch {
	case r.Condition == Faulty:
		c.note(now, slog.LevelWarn, r.Name, "sensor fault: %s", r.Fault)
	case r.Condition != Fresh:
		c.note(now, slog.LevelWarn, r.Name, "%s", r.Problem(now))
	case before == Unread:
		c.note(now, slog.LevelInfo, r.Name, "first reading")
	default:
		c.note(now, slog.LevelInfo, r.Name, "readings are fresh")
	}
}

func (c *Controller) report(now time.Time, r *room, command thermostat.Command) {
	report := Report{Room: r.Name, Fault: r.Problem(now), Command: command}
	if r.Condition == Fresh {
		report.Celsius = new(r.Celsius)
	}
	c.effects.Reports = append(c.effects.Reports, report)
}
