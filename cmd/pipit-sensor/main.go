// Pipit-sensor publishes readings from a simulated room, a file, a table, a
// command or standard input.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/internal/cli/clientflags"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/rooms/column"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/text"
	"github.com/pipit-iot/pipit/sensor"
)

type options struct {
	flags  *pflag.FlagSet
	client clientflags.Flags
	sensor sensor.Config

	simulation      sensor.Simulation
	column          sensor.Column
	where           []string
	csv, file, exec string
	stdin           bool
}

func main() { config.Main(command()) }

func command() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "pipit-sensor --room ROOM",
		Short: "Publish a room's readings",
		Long: `Publish a room's readings, and print each one that the broker has acknowledged.

With no --csv, --stdin, --file or --exec, the room is simulated: it drifts,
and warms or cools as its actuator says.`,
		Example: `  pipit-sensor --room kitchen
  pipit-sensor --room attic --file /sys/bus/w1/devices/28-0316a2794bff/w1_slave --interval 10s
  pipit-sensor --room office --csv log.csv --column Temperature --interval 100ms
  pipit-sensor --room hall --csv influx.csv --column _value --where _field=temperature
  pipit-sensor --topic co2/office --exec ./read-co2 --interval 1m
  ./serial-logger | pipit-sensor --room cellar --stdin --unit F`,
		RunE: config.Run(o.run),
	}
	o.flags = cmd.Flags()
	f := o.flags
	f.StringVar(&o.sensor.Room, "room", "", "the `room` to report on")
	f.StringVar(&o.sensor.Topic, "topic", "", "publish on this `topic` (default temperature/ROOM)")
	f.DurationVar(&o.sensor.Interval, "interval", 0, "the time between readings; 0 replays at full speed (default 1s, and 0 for --stdin)")
	f.StringVar(&o.sensor.Unit, "unit", "", "convert readings to Celsius from this `unit`: C, F, K or mC")
	f.IntVar(&o.sensor.Buffer, "buffer", sensor.DefaultBuffer, "how many readings may wait while the broker is away")
	f.StringVar(&o.csv, "csv", "", "replay a column of this `file`, or of standard input if it is -")
	f.StringVar(&o.column.Name, "column", "", "the `name` of the column to replay, or its first words")
	f.StringArrayVar(&o.where, "where", nil, "replay only the rows with `COLUMN=VALUE`, to choose one series; repeatable")
	f.StringVar(&o.column.Decimal, "decimal", "", "the table's decimal `mark`, point or comma, if it does not show")
	f.BoolVar(&o.stdin, "stdin", false, "publish each line of standard input")
	f.StringVar(&o.file, "file", "", "read this `file` each time: a number, a Linux thermal zone or a 1-Wire probe")
	f.StringVar(&o.exec, "exec", "", "run this shell `command` each time, and publish what it prints")
	f.Uint64Var(&o.simulation.Seed, "seed", 0, "vary the simulated room")
	f.Float64Var(&o.simulation.Ambient, "ambient", 0, "the `degrees` that the simulated room drifts to (default from the seed)")
	o.client.Register(f)
	return cmd
}

func (o *options) run(ctx context.Context, env config.Env) (err error) {
	if err := o.check(); err != nil {
		return config.Usagef("%w", err)
	}
	c := o.sensor
	if c.Client, err = o.client.Config(env); err != nil {
		return err
	}
	if o.flags.Changed("interval") && c.Interval == 0 {
		c.Interval = -1
	}
	o.column.Where = strings.Join(o.where, "\n")
	switch {
	case o.csv == "-":
		c.Source = sensor.CSV(env.Stdin, o.column)
	case o.csv != "":
		file, err := os.Open(o.csv)
		if err != nil {
			return err
		}
		defer file.Close()
		c.Source = sensor.CSV(file, o.column)
	case o.stdin:
		c.Source = sensor.Lines(env.Stdin)
	case o.file != "":
		c.Source = sensor.File(o.file)
	case o.exec != "":
		c.Source = sensor.Command(o.exec)
	default:
		c.Source = sensor.Simulated(o.simulation)
	}
	c.Logger = env.Log
	out := env.Spool("readings", env.Stdout)
	c.OnPublished = func(topic, reading string) { fmt.Fprintln(out, text.Escape(topic), text.Escape(reading)) }
	return sensor.Run(ctx, c)
}

// check is strict because the mistakes it finds would publish a simulation in place of a real room.
func (o *options) check() error {
	var sources []string
	for _, name := range []string{"csv", "stdin", "file", "exec"} {
		switch value := o.flags.Lookup(name).Value.String(); {
		case !o.flags.Changed(name), name == "stdin" && !o.stdin:
		case strings.TrimSpace(value) == "":
			return fmt.Errorf("--%s is empty", name)
		default:
			sources = append(sources, "--"+name)
		}
	}
	for _, condition := range o.where {
		if _, err := column.ParseCondition(condition); err != nil {
			return fmt.Errorf("--%w", err)
		}
	}
	_, decimalErr := column.ParseDecimal(o.column.Decimal)
	switch ambient := o.simulation.Ambient; {
	case o.sensor.Room == "" && o.sensor.Topic == "":
		return errors.New("say where readings go: give --room or --topic")
	case len(sources) > 1:
		return fmt.Errorf("%s are different sources: choose one", strings.Join(sources, " and "))
	case o.csv == "" && (o.column != sensor.Column{} || len(o.where) > 0):
		return errors.New("--column, --where and --decimal describe a table: give it with --csv")
	case len(sources) == 0 && o.sensor.Unit != "":
		return errors.New("--unit describes a source: give --csv, --stdin, --file or --exec")
	case decimalErr != nil:
		return decimalErr
	case o.sensor.Interval < 0, o.flags.Changed("interval") && o.sensor.Interval == 0 && o.csv == "" && !o.stdin:
		return fmt.Errorf("--interval %s: want a duration above zero, such as 2s", o.sensor.Interval)
	case o.sensor.Buffer < 1:
		return fmt.Errorf("--buffer %d: want 1 or more", o.sensor.Buffer)
	case o.flags.Changed("ambient") && !(ambient != 0 && ambient >= thermostat.MinCelsius && ambient <= thermostat.MaxCelsius):
		return fmt.Errorf("--ambient %g: want %d to %d, and not exactly 0", ambient, thermostat.MinCelsius, thermostat.MaxCelsius)
	}
	return o.sensor.Check()
}
