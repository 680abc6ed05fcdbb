// Pipit-dashboard keeps every room within its band, and shows them in a terminal.
package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/dashboard"
	"github.com/pipit-iot/pipit/internal/cli/config"
)

func main() { config.Main(newCommand()) }

func newCommand() *cobra.Command {
	var s settings
	cmd := &cobra.Command{
		Use:   "pipit-dashboard",
		Short: "Keep every room within its band, and show them in a terminal",
		Long: `Keep every room within its band, and show them in a terminal.

Each reading on temperature/<room> is answered on command/<room>. A faulty or
stale reading means continue_as_normal. Press ? in the terminal for the keys.

The settings file can also list rooms, each with a name and any of topic, field,
unit, match, probe, offset, ignore-time, sensors, combine, stale, low, high, mode,
hysteresis and warm-within. "pipit find" writes one for the devices on a broker.`,
		Example: `  pipit-dashboard --low 20 --high 24 --hysteresis 0.5
  pipit-dashboard --watch --fahrenheit
  pipit-dashboard --headless --config rooms.yaml`,
		RunE: config.Run(func(ctx context.Context, env config.Env) error {
			c, err := s.config(env)
			if err != nil {
				return err
			}
			if c.Headless {
				c.Output = env.Spool("readings", env.Stdout)
			} else if config.IsTerminal(env.Stderr) {
				defer env.RedirectLog(io.Discard)() // the Events pane says the same
			}
			return dashboard.Run(ctx, c)
		}),
	}
	s.register(cmd)
	return cmd
}
