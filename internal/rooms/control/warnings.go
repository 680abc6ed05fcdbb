package control

import (
	"fmt"
	"log/slog"
	"math/bits"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// Warnings say that a room is not well, and change no command.

const (
	// shortCycles is how many of the last eight readings may change the command.
	shortCycles = 3
	// leastProgress is more than a sensor's noise, in °C.
	leastProgress = 0.3
)

// watchCycling warns, once, of a room whose readings straddle an end of its band.
func (c *Controller) watchCycling(now time.Time, r *room, switched bool) {
	if r.switches <<= 1; switched {
		r.switches |= 1
	}
	if bits.OnesCount8(r.switches) > shortCycles && !r.warnedOfCycling {
		r.warnedOfCycling = true
		c.note(now, slog.LevelWarn, r.Name, "the command changes with almost every reading, which wears a relay out: "+
			"set a larger hysteresis, or give the actuator --min-on")
	}
}

// A run is a stretch of heating or cooling, measured from where the room last stood.
type run struct {
	command thermostat.Command
	since   time.Time
	celsius float64
}

// watchProgress flags a room that heating or cooling does not move.
func (c *Controller) watchProgress(now time.Time, r *room) {
	gained, verb, outcome := r.Celsius-r.run.celsius, "heated", "warming"
	if r.decided == thermostat.Lower {
		gained, verb, outcome = -gained, "cooled", "getting cooler"
	}
	progressed := rounded(gained) >= leastProgress
	switch {
	case r.decided != r.run.command:
		r.run, r.noProgress = run{}, ""
		if r.active() && r.State == r.decided.State() {
			r.run = run{r.decided, now, r.Celsius}
		}
	case r.run.command == "" || r.settings.WarmWithin == 0:
	case progressed && r.noProgress != "":
		r.run, r.noProgress = run{r.decided, now, r.Celsius}, ""
		c.note(now, slog.LevelInfo, r.Name, "%s again", outcome)
	case now.Sub(r.run.since) >= r.settings.WarmWithin:
		if !progressed && r.active() && r.noProgress == "" {
			r.noProgress = fmt.Sprintf("%s for %v without %s: has the sensor fallen out, or is a window open?", verb, r.settings.WarmWithin, outcome)
			c.note(now, slog.LevelWarn, r.Name, "%s", r.noProgress)
		}
		r.run = run{r.decided, now, r.Celsius}
	}
}

// warning is for a room that is under control all the same.
func (r *room) warning() string {
	if r.noProgress != "" || r.Condition != Fresh {
		return r.noProgress
	}
	for _, s := range r.sensors {
		if s.Condition != Fresh {
			return "going on without " + s.name()
		}
	}
	return ""
}
