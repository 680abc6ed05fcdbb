package dashboard

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/topic"
)

// A Room holds the settings of one room. What is left out comes from the Config.
type Room struct {
	Name string
	// Topic carries the readings, and may hold wildcards. Default temperature/<Name>.
	Topic string
	// Field picks the temperature in a JSON payload: a path such as "AM2301.Temperature".
	Field string
	// Unit holds for a reading that states none: C, F, K or mC.
	Unit string
	// Match picks one device on a shared topic, such as "model=Nexus-TH,id=77".
	Match string

	Low, High, Hysteresis *float64
	Stale                 time.Duration

	// Probe picks one of a device's probes by its Id, which stays when Tasmota renumbers them.
	Probe string
	// Offset is added to each reading.
	Offset float64
	// IgnoreTime is for a device whose payloads state a wrong time.
	IgnoreTime bool
	// Combine says how the readings of the room's Config.Sensors become one: mean, which
	// is the default, min or max. Such a room leaves the fields that a Sensor has to them,
	// but for Stale, which is their default.
	Combine    string
	Mode       string
	WarmWithin time.Duration
}

// A Sensor is one of several in a room, which goes on while one of them is fresh.
// Its fields mean what a Room's do.
type Sensor struct {
	// Room is the Name of one of Config.Rooms.
	Room                             string
	Topic, Field, Unit, Match, Probe string
	Offset                           float64
	IgnoreTime                       bool
	Stale                            time.Duration
}

func (c Config) control() (control.Config, error) {
	if c.Renew < 0 {
		return control.Config{}, fmt.Errorf("renew %v: want a duration above zero, such as 10s", c.Renew)
	}
	if len(c.Rooms) > control.MaxRooms {
		return control.Config{}, fmt.Errorf("%d rooms: a dashboard holds %d, so share them out", len(c.Rooms), control.MaxRooms)
	}
	everyRoom := Room{Low: c.Low, High: c.High, Mode: c.Mode, Hysteresis: &c.Hysteresis, Stale: c.Stale, WarmWithin: c.WarmWithin}
	defaults, err := everyRoom.tune(control.Settings{Setpoint: thermostat.DefaultSetpoint()})
	if err != nil {
		return control.Config{}, err
	}
	sensors := map[string][]Sensor{}
	for _, s := range c.Sensors {
		sensors[s.Room] = append(sensors[s.Room], s)
	}
	config := control.Config{Default: defaults, Renew: c.Renew, Watch: c.Watch}
	named := map[string]bool{}
	for i, room := range c.Rooms {
		if err := thermostat.CheckRoom(room.Name); err != nil {
			return control.Config{}, fmt.Errorf("rooms[%d]: %w", i, err)
		}
		settings, err := room.settings(defaults, sensors[room.Name])
		if named[room.Name] {
			err = errors.New("it is listed twice: keep one")
		}
		if err != nil {
			return control.Config{}, fmt.Errorf("room %q: %w", room.Name, err)
		}
		named[room.Name] = true
		config.Rooms = append(config.Rooms, settings)
	}
	for _, s := range c.Sensors {
		if !named[s.Room] {
			return control.Config{}, fmt.Errorf("the sensor on %q is for room %q: add that to Config.Rooms", s.Topic, s.Room)
		}
	}
	return config, nil
}

func (r Room) settings(defaults control.Settings, sensors []Sensor) (control.Settings, error) {
	own := Sensor{Topic: r.Topic, Field: r.Field, Unit: r.Unit, Match: r.Match, Probe: r.Probe, Offset: r.Offset, IgnoreTime: r.IgnoreTime}
	if len(sensors) == 0 {
		sensors = []Sensor{own}
	} else if own != (Sensor{}) {
		return defaults, errors.New("it lists sensors, so topic, field, unit, match, probe, offset and ignore-time belong to each of them")
	}
	s, err := r.tune(defaults)
	if err != nil {
		return s, err
	}
	s.Name = r.Name
	for _, sensor := range sensors {
		settings, err := sensor.settings(s)
		if err != nil {
			return s, err
		}
		s.Sensors = append(s.Sensors, settings)
	}
	s.Combine, err = control.ParseCombine(r.Combine)
	return s, err
}

// tune lays the values that r gives over those in s.
func (r Room) tune(s control.Settings) (_ control.Settings, err error) {
	s.Setpoint.Low, s.Setpoint.High = *cmp.Or(r.Low, &s.Setpoint.Low), *cmp.Or(r.High, &s.Setpoint.High)
	s.Setpoint.Mode, err = thermostat.ParseMode(cmp.Or(r.Mode, string(s.Setpoint.Mode)))
	s.Given = s.Given || r.Low != nil || r.High != nil || r.Mode != ""
	s.Hysteresis, s.Stale, s.WarmWithin = *cmp.Or(r.Hysteresis, &s.Hysteresis), cmp.Or(r.Stale, s.Stale), cmp.Or(r.WarmWithin, s.WarmWithin)
	switch {
	case err != nil:
		return s, err
	case s.Stale < 0:
		return s, fmt.Errorf("stale %v: want a duration above zero, such as 2m", s.Stale)
	case s.WarmWithin < 0:
		return s, fmt.Errorf("warm-within %v: want a duration above zero, such as 1h", s.WarmWithin)
	case !(s.Hysteresis >= 0):
		return s, fmt.Errorf("hysteresis %g: want 0 or more degrees", s.Hysteresis)
	}
	return s, s.Setpoint.Check()
}

func (s Sensor) settings(room control.Settings) (control.Sensor, error) {
	const largestOffset = 20 // beyond it, the unit or the probe is wrong
	settings := control.Sensor{
		Topic:  cmp.Or(s.Topic, thermostat.Temperatures.Topic(room.Name)),
		Format: thermostat.Format{Field: s.Field, Unit: thermostat.Unit(s.Unit), Match: s.Match, Probe: s.Probe},
		Offset: s.Offset, IgnoreTime: s.IgnoreTime, Stale: cmp.Or(s.Stale, room.Stale),
	}
	switch err := cmp.Or(topic.CheckFilter(settings.Topic), settings.Format.Check()); {
	case err != nil:
		return settings, err
	case s.Stale < 0:
		return settings, fmt.Errorf("stale %v: want a duration above zero, such as 2m", s.Stale)
	case !(math.Abs(s.Offset) <= largestOffset):
		return settings, fmt.Errorf("offset %g: want at most %d °C either way", s.Offset, largestOffset)
	}
	// A command taken for a reading would be answered by a command, without end.
	for _, kind := range []thermostat.Kind{thermostat.Commands, thermostat.Done, thermostat.States, thermostat.Setpoints, thermostat.Faults} {
		if own := kind.Topic(room.Name); topic.Match(settings.Topic, own) {
			return settings, fmt.Errorf("topic %q takes in the room's own %s: name the sensor's topic more exactly", settings.Topic, own)
		}
	}
	return settings, nil
}
