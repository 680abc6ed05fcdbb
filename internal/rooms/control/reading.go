package control

import (
	"log/slog"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/series"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const historyLength = 256

func (c *Controller) receiveReading(now time.Time, s *sensor, m Message) {
	r, before := s.room, s.Reading
	if !s.take(now, m) {
		if before.Fault == "" && s.Fault != "" { // the settings may name the wrong field
			c.noteCondition(now, s, Unread)
			r.combine()
		}
		return
	}
	if s.Condition != before.Condition {
		c.noteCondition(now, s, before.Condition)
	}
	previous, decided := r.Reading, r.decided
	c.expireSensors(now, r)
	r.combine()
	if r.Condition != Faulty && r.Condition != Suspect {
		afterGap := previous.Fault != "" || r.ReadAt.Sub(previous.ReadAt) >= s.settings.Stale
		r.History = r.History.Add(series.Sample{At: r.ReadAt, Value: float32(r.Celsius), AfterGap: afterGap}, historyLength)
	}
	c.report(now, r, c.command(now, r))
	c.watchCycling(now, r, previous.Condition == Fresh && r.Condition == Fresh && r.decided != decided)
}

// expireSensors reports whether any of a room's readings has gone stale just now.
func (c *Controller) expireSensors(now time.Time, r *room) (expired bool) {
	for _, s := range r.sensors {
		if before := s.Condition; s.expire(now) {
			c.noteCondition(now, s, before)
			expired = true
		}
	}
	return expired
}

func (c *Controller) expireReadings(now time.Time, r *room) {
	if !c.expireSensors(now, r) {
		return
	}
	before := r.Condition
	r.combine()
	if command := c.command(now, r); r.Condition != before {
		c.report(now, r, command)
	}
}

func (c *Controller) noteCondition(now time.Time, s *sensor, before Condition) {
	level, text := slog.LevelWarn, s.Problem(now)
	switch {
	case s.Condition == Faulty:
		text = "sensor fault: " + text
	case s.Condition != Fresh:
	case before == Unread:
		level, text = slog.LevelInfo, "first reading"
	default:
		level, text = slog.LevelInfo, "readings are fresh"
	}
	if len(s.room.sensors) > 1 && s.Condition != Unread {
		text = s.name() + ": " + text
	}
	c.note(now, level, s.room.Name, "%s", text)
}

// name tells a sensor from the others of its room.
func (s *sensor) name() string {
	name, f := s.Topic, s.settings.Format
	for _, part := range []string{f.Match, f.Probe, f.Field} {
		if part != "" {
			name += " " + part
		}
	}
	return name
}

func (c *Controller) report(now time.Time, r *room, command thermostat.Command) {
	report := Report{Room: r.Name, Fault: r.Problem(now), Command: command}
	if r.Condition == Fresh {
		report.Celsius = new(r.Celsius)
	}
	c.effects.Reports = append(c.effects.Reports, report)
}
