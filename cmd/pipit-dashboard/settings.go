package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/dashboard"
	"github.com/pipit-iot/pipit/internal/cli/clientflags"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

type settings struct {
	client                      clientflags.Flags
	low, high                   temperature
	hysteresis                  float64
	stale, renew, warmWithin    time.Duration
	mode                        string
	watch, headless, fahrenheit bool
	rooms                       []room
}

// A room is an entry of the settings file's list.
type room struct {
	Name          string
	Sensor        // the keys of its only one; Stale is also the default of several
	Sensors       []Sensor
	Combine, Mode string
	Low, High     temperature
	Hysteresis    *float64
	WarmWithin    *time.Duration
}

// A Sensor is an entry of a room's list. It is exported so that its keys can be decoded into a room.
type Sensor struct {
	Topic, Field, Unit, Match, Probe string
	Offset                           float64
	IgnoreTime                       bool
	Stale                            *time.Duration
}

func (s *settings) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	builtIn := thermostat.DefaultSetpoint()
	flags.Var(&s.low, "low", fmt.Sprintf("heat below this, in °C or written as 68F (default %g)", builtIn.Low))
	flags.Var(&s.high, "high", fmt.Sprintf("cool above this (default %g)", builtIn.High))
	flags.Float64Var(&s.hysteresis, "hysteresis", 0, "go on heating or cooling this many `degrees` Celsius into the band")
	flags.StringVar(&s.mode, "mode", "", "the `mode` of a room that nobody has set: auto, heat, cool or off (default auto)")
	flags.DurationVar(&s.warmWithin, "warm-within", dashboard.DefaultWarmWithin, "flag a room that is heated or cooled for this long without effect")
	flags.DurationVar(&s.stale, "stale", dashboard.DefaultStale, "stop acting on a reading at this age")
	flags.DurationVar(&s.renew, "renew", dashboard.DefaultRenew, "repeat a command after this long; keep it well under the actuators' lease")
	flags.BoolVar(&s.watch, "watch", false, "only observe: send no command and change no setpoint")
	flags.BoolVar(&s.headless, "headless", false, "print a JSON line for each reading (the default without a terminal)")
	flags.BoolVar(&s.fahrenheit, "fahrenheit", false, "show temperatures in °F")
	s.client.Register(flags)
	config.Section(cmd, "rooms", &s.rooms)
}

func (s *settings) config(env config.Env) (dashboard.Config, error) {
	connection, err := s.client.Config(env)
	if err != nil {
		return dashboard.Config{}, err
	}
	c := dashboard.Config{
		Client: connection,
		Low:    s.low.celsius, High: s.high.celsius, Hysteresis: s.hysteresis, Stale: s.stale, Renew: s.renew,
		Mode: s.mode, WarmWithin: s.warmWithin,
		Watch: s.watch, Headless: s.headless || !env.Interactive(), Fahrenheit: s.fahrenheit,
		Input: env.Stdin, Output: env.Stdout, Logger: env.Log,
	}
	err = cmp.Or(positive("stale", &s.stale), positive("renew", &s.renew), positive("warm-within", &s.warmWithin),
		unambiguous(s.low, s.high, s.fahrenheit))
	for _, r := range s.rooms {
		if roomErr := s.addRoom(&c, r); roomErr != nil && err == nil {
			err = fmt.Errorf("room %q: %w", r.Name, roomErr)
		}
	}
	if err := cmp.Or(err, c.Check()); err != nil {
		return dashboard.Config{}, config.Usagef("%w", err)
	}
	return c, nil
}

func (s *settings) addRoom(c *dashboard.Config, r room) error {
	var unset time.Duration
	c.Rooms = append(c.Rooms, dashboard.Room{
		Name: r.Name, Topic: r.Topic, Field: r.Field, Unit: r.Unit, Match: r.Match, Probe: r.Probe,
		Offset: r.Offset, IgnoreTime: r.IgnoreTime, Combine: r.Combine, Mode: r.Mode,
		Low: r.Low.celsius, High: r.High.celsius, Hysteresis: r.Hysteresis,
		Stale: *cmp.Or(r.Stale, &unset), WarmWithin: *cmp.Or(r.WarmWithin, &unset),
	})
	err := cmp.Or(positive("stale", r.Stale), positive("warm-within", r.WarmWithin))
	fahrenheit := s.fahrenheit || isFahrenheit(r.Unit)
	for _, n := range r.Sensors {
		c.Sensors = append(c.Sensors, dashboard.Sensor{
			Room: r.Name, Topic: n.Topic, Field: n.Field, Unit: n.Unit, Match: n.Match, Probe: n.Probe,
			Offset: n.Offset, IgnoreTime: n.IgnoreTime, Stale: *cmp.Or(n.Stale, &unset),
		})
		err, fahrenheit = cmp.Or(err, positive("stale", n.Stale)), fahrenheit || isFahrenheit(n.Unit)
	}
	return cmp.Or(err, unambiguous(r.Low, r.High, fahrenheit))
}

func isFahrenheit(written string) bool {
	unit, _ := thermostat.ParseUnit(written) // Check reports a bad one
	return unit == thermostat.Fahrenheit
}

// positive refuses the zero that dashboard.Config would take for its default.
func positive(name string, d *time.Duration) error {
	if d != nil && *d <= 0 {
		return fmt.Errorf("%s %v: want a duration above zero, such as 30s", name, *d)
	}
	return nil
}

// unambiguous keeps somebody who thinks in Fahrenheit from heating a room to 68 °C.
func unambiguous(low, high temperature, fahrenheitInUse bool) error {
	const hottestRoom = 39
	for _, t := range []temperature{low, high} {
		if fahrenheitInUse && t.bare && *t.celsius > hottestRoom {
			return fmt.Errorf("a band's end of %g could be either unit: write %[1]gF or %[1]gC", *t.celsius)
		}
	}
	return nil
}

// A temperature is an end of a band, as a flag or in the settings file.
type temperature struct {
	celsius *float64 // nil unless given
	bare    bool     // written with no unit
}

func (t *temperature) Set(written string) error {
	celsius, err := thermostat.Format{}.Parse([]byte(written))
	if err != nil {
		return errors.New("want a temperature from -60 to 125 °C, such as 21.5 or 70F")
	}
	t.celsius, t.bare = &celsius, !strings.ContainsAny(written, "CcFfKk℃℉")
	return nil
}

func (t *temperature) UnmarshalText(written []byte) error { return t.Set(string(written)) }

func (*temperature) Type() string { return "degrees" }

func (t *temperature) String() string {
	if t.celsius == nil {
		return ""
	}
	return strconv.FormatFloat(*t.celsius, 'f', -1, 64)
}
