package dashboard

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/topic"
)

// The durations that hold where Config gives none.
const (
	DefaultStale = 2 * time.Minute
	DefaultRenew = 10 * time.Second
)

// Config describes a dashboard. The zero Config controls every room of the
// default broker from the process's terminal. Temperatures are in degrees Celsius.
type Config struct {
	// Client says how to reach the broker. The session is never persistent, and is lossy
	// with Watch. The terminal view has a second, lossy one, whose name ends in -topics.
	Client client.Config

	// Low and High are the band of a room that nobody has set. Nil is 25 and 30.
	Low, High *float64
	// Hysteresis is how far into the band heating or cooling goes on.
	Hysteresis float64
	// Stale is the age at which a reading is no longer acted on.
	Stale time.Duration
	// Renew is how long a room goes without a command before it is repeated.
	Renew time.Duration
	// Rooms lists those that need settings. Others appear with their first message.
	Rooms []Room

	// Watch makes the dashboard publish nothing.
	Watch bool
	// Headless replaces the terminal view with a JSON line for each reading.
	Headless bool
	// Fahrenheit is for the terminal view only.
	Fahrenheit bool

	Input  io.Reader    // the keys; default os.Stdin
	Output io.Writer    // the view or the lines; default os.Stdout
	Logger *slog.Logger // default none

	// OnReady is called once, when the subscriptions are in place.
	OnReady func()
}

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
}

// Check reports the first setting that Run would refuse.
func (c Config) Check() error {
	_, err := c.withDefaults().control()
	return err
}

func (c Config) withDefaults() Config {
	c.Client.Persistent = false // a backlog of the past is of no use to a thermostat
	c.Client.Lossy = c.Watch
	c.Stale, c.Renew = cmp.Or(c.Stale, DefaultStale), cmp.Or(c.Renew, DefaultRenew)
	if c.Input == nil {
		c.Input = os.Stdin
	}
	if c.Output == nil {
		c.Output = os.Stdout
	}
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.OnReady == nil {
		c.OnReady = func() {}
	}
	return c
}

// tick is how often the controller has to be told the time.
func (c Config) tick() time.Duration {
	return min(max(min(c.Renew, c.Stale)/10, 5*time.Millisecond), 200*time.Millisecond)
}

func (c Config) control() (control.Config, error) {
	if c.Renew < 0 {
		return control.Config{}, fmt.Errorf("renew %v: want a duration above zero, such as 10s", c.Renew)
	}
	if len(c.Rooms) > control.MaxRooms {
		return control.Config{}, fmt.Errorf("%d rooms: a dashboard holds %d, so share them out", len(c.Rooms), control.MaxRooms)
	}
	everyRoom := Room{Low: c.Low, High: c.High, Hysteresis: &c.Hysteresis, Stale: c.Stale}
	defaults, err := everyRoom.tune(control.Settings{Setpoint: thermostat.DefaultSetpoint()})
	if err != nil {
		return control.Config{}, err
	}
	config := control.Config{Default: defaults, Renew: c.Renew, Watch: c.Watch}
	named := map[string]bool{}
	for i, room := range c.Rooms {
		if err := thermostat.CheckRoom(room.Name); err != nil {
			return control.Config{}, fmt.Errorf("rooms[%d]: %w", i, err)
		}
		settings, err := room.settings(defaults)
		if named[room.Name] {
			err = errors.New("it is listed twice: keep one")
		}
		if err != nil {
			return control.Config{}, fmt.Errorf("room %q: %w", room.Name, err)
		}
		named[room.Name] = true
		config.Rooms = append(config.Rooms, settings)
	}
	return config, nil
}

func (r Room) settings(s control.Settings) (control.Settings, error) {
	s.Name, s.Topic = r.Name, cmp.Or(r.Topic, thermostat.Temperatures.Topic(r.Name))
	s.Format = thermostat.Format{Field: r.Field, Unit: thermostat.Unit(r.Unit), Match: r.Match}
	if err := cmp.Or(topic.CheckFilter(s.Topic), s.Format.Check()); err != nil {
		return s, err
	}
	// A command taken for a reading would be answered by a command, without end.
	for _, kind := range []thermostat.Kind{thermostat.Commands, thermostat.Done, thermostat.States, thermostat.Setpoints, thermostat.Faults} {
		if own := kind.Topic(r.Name); topic.Match(s.Topic, own) {
			return s, fmt.Errorf("topic %q takes in the room's own %s: name the sensor's topic more exactly", s.Topic, own)
		}
	}
	return r.tune(s)
}

// tune lays the numbers that r gives over those in s.
func (r Room) tune(s control.Settings) (control.Settings, error) {
	s.Setpoint.Low, s.Setpoint.High = *cmp.Or(r.Low, &s.Setpoint.Low), *cmp.Or(r.High, &s.Setpoint.High)
	s.Given = s.Given || r.Low != nil || r.High != nil
	s.Hysteresis, s.Stale = *cmp.Or(r.Hysteresis, &s.Hysteresis), cmp.Or(r.Stale, s.Stale)
	switch {
	case s.Stale < 0:
		return s, fmt.Errorf("stale %v: want a duration above zero, such as 2m", s.Stale)
	case !(s.Hysteresis >= 0):
		return s, fmt.Errorf("hysteresis %g: want 0 or more degrees", s.Hysteresis)
	}
	return s, s.Setpoint.Check()
}
