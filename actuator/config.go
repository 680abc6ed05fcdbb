package actuator

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/rooms/actuation"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/topic"
)

// The defaults of Config.
const (
	DefaultLease   = 30 * time.Second
	DefaultMaxAge  = 5 * time.Second
	DefaultTimeout = 10 * time.Second
)

// Config describes an actuator. It needs a Room; the rest has defaults. With no
// Exec, Driver, Heater or Cooler it only announces its state, which suits a simulated room.
type Config struct {
	// Client says how to reach the broker. Its Will is replaced.
	Client client.Config
	Room   string
	// Lease is how long a command to heat or cool holds, from when it was made.
	Lease time.Duration
	// MaxAge is the age from which a command to heat or cool is refused.
	MaxAge time.Duration
	// MinOff is the least time spent idle before heating or cooling, also at the
	// start. It protects a compressor, and never delays going idle.
	MinOff time.Duration
	// Exec is run in the system's shell at the start and on each change of state,
	// with PIPIT_ROOM and PIPIT_STATE in its environment.
	Exec string
	// Heater and Cooler are devices that are switched through topics of their own.
	Heater, Cooler Relay
	// On and Off are the payloads that switch a Relay. The defaults are ON and OFF.
	On, Off string
	// Timeout is how long Exec, a Driver or a Relay may take before it has failed.
	Timeout time.Duration
	Logger  *slog.Logger
	// OnReady is called once, when commands are subscribed to. Like OnState, it holds
	// up nothing but the return of Run.
	OnReady func()
	// OnState is called with heating, cooling or idle when that state is reached.
	OnState func(state string)
	// Driver takes the place of Exec for equipment that is switched from Go.
	Driver Driver
	// MinOn is the least time spent heating or cooling. It never delays a stop for
	// safety, such as for a lease that has run out or a reading that has gone stale.
	MinOn time.Duration
	// MaxRun is the longest time spent heating or cooling. The actuator then reports a fault,
	// rests for a tenth of it, and starts again only on a later reading. 0 is no limit.
	MaxRun time.Duration
	// PlainRelays keeps a Relay's topics from being taken for a known firmware's.
	PlainRelays bool
}

// Check reports a setting that Run would refuse.
func (c Config) Check() error {
	if err := thermostat.CheckRoom(c.Room); err != nil {
		return err
	}
	if shortest := min(c.Lease, c.MaxAge, c.MinOff, c.MinOn, c.MaxRun, c.Timeout); shortest < 0 {
		return fmt.Errorf("a duration of %s: Config.Lease, MaxAge, MinOff, MinOn, MaxRun and Timeout cannot be negative", shortest)
	}
	switch c = c.withDefaults(); {
	case c.Exec != "" && c.Driver != nil:
		return errors.New("both Config.Exec and Config.Driver are set: choose one")
	case c.MaxRun > 0 && c.MinOn > c.MaxRun:
		return fmt.Errorf("the minimum on time of %s is above the longest run of %s: make it shorter", c.MinOn, c.MaxRun)
	case c.On == c.Off:
		return fmt.Errorf("the payloads for on and off are both %q: make them differ", c.On)
	case c.Heater.Topic != "" && c.Heater.Topic == c.Cooler.Topic:
		return fmt.Errorf("the heater and the cooler share the topic %q: give each its own", c.Heater.Topic)
	}
	return cmp.Or(c.Heater.check(), c.Cooler.check())
}

func (c Config) withDefaults() Config {
	c.Lease = cmp.Or(c.Lease, DefaultLease)
	c.MaxAge = cmp.Or(c.MaxAge, DefaultMaxAge)
	c.Timeout = cmp.Or(c.Timeout, DefaultTimeout)
	c.On, c.Off = cmp.Or(c.On, "ON"), cmp.Or(c.Off, "OFF")
	return c
}

// A Relay is somebody else's device, such as a smart plug, that listens to a topic
// on the same broker. Nothing reaches it while the broker is away, so it needs a
// timeout of its own to fail safe. Every command is passed on, to re-arm that timeout.
//
// Where Topic and Feedback are those of Tasmota, ESPHome, Shelly or Zigbee2MQTT, the
// actuator also follows the device's availability and asks it for its state.
type Relay struct {
	// Topic takes the payloads for on and off, as Tasmota's cmnd/plug/POWER does.
	Topic string
	// Feedback is where the device reports its state, such as stat/plug/POWER. If it
	// is empty, a command counts as carried out once the broker has accepted it.
	Feedback string
	// Field is the key of the state in a JSON report, such as state_l2. By default it is
	// the channel that Config.On or Topic names, or else state, POWER or output.
	Field string
	// Availability is where the device, or its will, says online or offline.
	Availability string
}

func (r Relay) check() error {
	switch {
	case r == Relay{}:
		return nil
	case r.Topic == "":
		return fmt.Errorf("the relay that reports on %q has no topic to switch it", cmp.Or(r.Feedback, r.Availability, r.Field))
	case r.Topic == r.Feedback:
		return fmt.Errorf("feedback on %q would be the actuator's own message: use the topic that the device reports on", r.Topic)
	case r.Field != "" && r.Feedback == "":
		return fmt.Errorf("the relay on %q has the field %q, but no feedback to find it in", r.Topic, r.Field)
	case r.Availability != "" && (r.Availability == r.Topic || r.Availability == r.Feedback):
		return fmt.Errorf("availability on %q: use the topic on which the device says online or offline", r.Availability)
	}
	return cmp.Or(topic.CheckName(r.Topic), topic.CheckName(cmp.Or(r.Feedback, r.Topic)), topic.CheckName(cmp.Or(r.Availability, r.Topic)))
}

func (c Config) rules() actuation.Rules {
	return actuation.Rules{Lease: c.Lease, MaxAge: c.MaxAge, MinOff: c.MinOff, MinOn: c.MinOn, MaxRun: c.MaxRun, Timeout: c.Timeout}
}

func (c Config) wiring() (relays []actuation.Wiring) {
	add := func(drives thermostat.State, r Relay) {
		if r.Topic != "" {
			relays = append(relays, actuation.Wiring{
				Drives: drives, Topic: r.Topic, Feedback: r.Feedback, Field: r.Field, Availability: r.Availability,
				On: c.On, Off: c.Off, Plain: c.PlainRelays,
			})
		}
	}
	add(thermostat.Heating, c.Heater)
	add(thermostat.Cooling, c.Cooler)
	return relays
}
