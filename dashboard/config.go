package dashboard

import (
	"cmp"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/pipit-iot/pipit/client"
)

// The durations that hold where Config gives none.
const (
	DefaultStale      = 2 * time.Minute
	DefaultRenew      = 10 * time.Second
	DefaultWarmWithin = time.Hour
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
	// Sensors lists those of rooms that have several.
	Sensors []Sensor
	// Mode is that of a room that nobody has set: auto, which is the default, heat, cool or off.
	Mode string
	// WarmWithin is how long a room may be heated or cooled without effect before it is flagged.
	WarmWithin time.Duration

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

// Check reports the first setting that Run would refuse.
func (c Config) Check() error {
	_, err := c.withDefaults().control()
	return err
}

func (c Config) withDefaults() Config {
	c.Client.Persistent = false // a backlog of the past is of no use to a thermostat
	c.Client.Lossy = c.Watch
	c.Stale, c.Renew = cmp.Or(c.Stale, DefaultStale), cmp.Or(c.Renew, DefaultRenew)
	c.WarmWithin = cmp.Or(c.WarmWithin, DefaultWarmWithin)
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
