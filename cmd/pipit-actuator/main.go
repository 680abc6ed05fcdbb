// Pipit-actuator carries out a room's commands, and goes idle when they stop coming.
package main

import (
	"context"
	"errors"
	"fmt"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/internal/cli/clientflags"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/text"
)

type options struct {
	flags    *pflag.FlagSet
	client   clientflags.Flags
	actuator actuator.Config
}

func main() { config.Main(command()) }

func command() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "pipit-actuator --room ROOM",
		Short: "Heat or cool a room as its commands say",
		Long: `Heat or cool a room as its commands say, and print each change of state.

It goes idle when no command has come for a lease, and when it stops. A relay
that is switched through a topic needs a timeout of its own as well, because
nothing reaches it while the broker is away.`,
		Example: `  pipit-actuator --room kitchen
  pipit-actuator --room kitchen --lease 1m --exec './relay "$PIPIT_STATE"'
  pipit-actuator --room attic --heat-topic cmnd/plug/POWER --heat-feedback stat/plug/POWER --min-on 2m --max-run 4h
  pipit-actuator --room cellar --cool-topic cmnd/fridge/POWER --min-off 5m`,
		RunE: config.Run(o.run),
	}
	o.flags = cmd.Flags()
	f, c := o.flags, &o.actuator
	f.StringVar(&c.Room, "room", "", "the `room` whose commands to carry out")
	f.DurationVar(&c.Lease, "lease", actuator.DefaultLease, "go idle when no command has come for this long")
	f.DurationVar(&c.MaxAge, "max-age", actuator.DefaultMaxAge, "refuse to heat or cool on a command this old")
	f.DurationVar(&c.MinOff, "min-off", 0, "stay idle at least this long before heating or cooling")
	f.DurationVar(&c.MinOn, "min-on", 0, "heat or cool at least this long, unless the stop is for safety")
	f.DurationVar(&c.MaxRun, "max-run", 0, "after heating or cooling this long, rest and wait for a later reading")
	f.StringVar(&c.Exec, "exec", "", "run this shell `command` at the start and on each change, with PIPIT_ROOM and PIPIT_STATE set")
	f.DurationVar(&c.Timeout, "switch-timeout", actuator.DefaultTimeout, "how long the command or a relay may take")
	for verb, relay := range map[string]*actuator.Relay{"heat": &c.Heater, "cool": &c.Cooler} {
		its := verb + "er's relay"
		f.StringVar(&relay.Topic, verb+"-topic", "", "switch a "+its+" through this `topic`")
		f.StringVar(&relay.Feedback, verb+"-feedback", "", "confirm only what the "+its+" reports on this `topic`")
		f.StringVar(&relay.Field, verb+"-field", "", "the `key` of the state in the JSON that the "+its+" reports")
		f.StringVar(&relay.Availability, verb+"-availability", "", "the `topic` on which the "+its+" is online or offline")
	}
	f.BoolVar(&c.PlainRelays, "plain-relay", false, "do not take a relay's topics for those of a known firmware")
	f.StringVar(&c.On, "on", "ON", "the `payload` that switches a relay on")
	f.StringVar(&c.Off, "off", "OFF", "the `payload` that switches a relay off")
	o.client.Register(f)
	return cmd
}

func (o *options) run(ctx context.Context, env config.Env) (err error) {
	if err := o.check(); err != nil {
		return config.Usagef("%w", err)
	}
	c := o.actuator
	if c.Client, err = o.client.Config(env); err != nil {
		return err
	}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		var stop context.CancelFunc
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
		defer stop()
	}
	c.Logger = env.Log
	out := env.Spool("states", env.Stdout)
	c.OnState = func(state string) { fmt.Fprintln(out, text.Escape(thermostat.States.Topic(c.Room)), state) }
	return actuator.Run(ctx, c)
}

func (o *options) check() error {
	c := o.actuator
	if c.Room == "" {
		return errors.New("say whose commands to carry out: give --room")
	}
	for _, name := range []string{"lease", "max-age", "switch-timeout", "min-off", "min-on", "max-run"} {
		if d, _ := o.flags.GetDuration(name); d < 0 || d == 0 && o.flags.Lookup(name).DefValue != "0s" {
			return fmt.Errorf("--%s %s: want a duration above zero, such as 30s", name, d)
		}
	}
	// An unset shell variable would otherwise confirm commands that nothing carries out.
	for _, name := range []string{"exec", "heat-topic", "cool-topic", "heat-feedback", "cool-feedback", "heat-availability", "cool-availability", "on", "off"} {
		if flag := o.flags.Lookup(name); flag.Changed && strings.TrimSpace(flag.Value.String()) == "" {
			return fmt.Errorf("--%s is empty", name)
		}
	}
	return c.Check()
}
