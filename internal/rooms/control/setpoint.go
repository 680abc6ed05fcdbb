package control

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// An origin says where a room's setpoint came from. A later one beats an earlier.
type origin int

const (
	builtIn    origin = iota // the same in every dashboard, so never published
	bySettings               // some dashboard's flags or settings file
	byPerson                 // a key, or any other publisher
)

// fromSettings marks a setpoint that the next dashboard's settings may replace.
const fromSettings = `,"from":"settings"}`

// Request asks for a room's setpoint to be changed. It takes effect when it
// comes back from the broker, so all dashboards see changes in the same order.
func (c *Controller) Request(now time.Time, name string, setpoint thermostat.Setpoint) Effects {
	r := c.byName[name]
	switch err := setpoint.Check(); {
	case r == nil || c.config.Watch:
	case err != nil:
		c.note(now, slog.LevelWarn, name, "not changed: %v", err)
	case !c.online:
		c.note(now, slog.LevelWarn, name, "not changed: the broker is away")
	default:
		r.Requested, r.requestedAt = setpoint, now
		c.publishSetpoint(r, setpoint, byPerson)
	}
	return c.takeEffects()
}

func (c *Controller) expireRequest(now time.Time, r *room) {
	if r.Requested != (thermostat.Setpoint{}) && now.Sub(r.requestedAt) >= confirmWithin {
		r.Requested = thermostat.Setpoint{}
		c.note(now, slog.LevelWarn, r.Name, "the broker has not taken the new setpoint after %v", confirmWithin)
	}
}

func (c *Controller) receiveSetpoint(now time.Time, r *room, payload []byte) {
	setpoint, from, err := parseSetpoint(payload)
	switch {
	case len(payload) == 0: // cleared
		setpoint, from = r.settings.Setpoint, builtIn
		r.offered = false
	case err != nil:
		c.note(now, slog.LevelWarn, r.Name, "setpoint ignored: %v", err)
		return
	}
	r.origin, r.brokerHasSetpoint = from, len(payload) > 0
	if setpoint == r.Requested {
		r.Requested = thermostat.Setpoint{}
	}
	if setpoint == r.Setpoint {
		return
	}
	r.Setpoint = setpoint
	c.note(now, slog.LevelInfo, r.Name, "band %g to %g °C, mode %s", setpoint.Low, setpoint.High, setpoint.Mode)
	c.expireReadings(now, r)
	keptOn := r.active() && setpoint.Mode == thermostat.Off // as by a minimum on time
	if r.Condition == Fresh && (r.decide() != r.decided || keptOn) {
		c.command(now, r)
	}
}

// shareSetpoint puts on the broker what other dashboards could not otherwise
// know: a band from this one's settings, or a setpoint that the broker lost in
// a restart. Settings are offered only once, so two dashboards cannot take turns.
func (c *Controller) shareSetpoint(now time.Time, r *room) {
	if !c.mayPublish() {
		return
	}
	offer := r.settings.Given && !r.offered
	r.offered = true
	switch differs := r.Setpoint != r.settings.Setpoint; {
	case offer && r.origin == byPerson && differs:
		c.note(now, slog.LevelInfo, r.Name, "the retained %s overrides the band in the settings", thermostat.Setpoints.Topic(r.Name))
	case offer && (r.origin == builtIn || differs):
		r.Setpoint, r.origin, r.brokerHasSetpoint = r.settings.Setpoint, bySettings, false
	}
	if r.origin != builtIn && !r.brokerHasSetpoint {
		c.publishSetpoint(r, r.Setpoint, r.origin)
	}
}

func (c *Controller) publishSetpoint(r *room, setpoint thermostat.Setpoint, from origin) {
	payload := setpoint.Payload()
	if from == bySettings {
		payload = append(bytes.TrimSuffix(payload, []byte("}")), fromSettings...)
	}
	r.brokerHasSetpoint = true
	c.publish(Message{Topic: thermostat.Setpoints.Topic(r.Name), Payload: payload, Retained: true})
}

func parseSetpoint(payload []byte) (thermostat.Setpoint, origin, error) {
	setpoint, err := thermostat.ParseSetpoint(payload)
	var mark struct{ From string }
	if json.Unmarshal(payload, &mark) == nil && mark.From == "settings" {
		return setpoint, bySettings, err
	}
	return setpoint, byPerson, err
}
