package commands

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/cli/lab"
	"github.com/pipit-iot/pipit/internal/text"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

// labCommands holds the flags that all of `pipit lab` shares.
type labCommands struct{ project string }

func labCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Build, inspect and disturb the Docker topology",
		Example: `  pipit lab status
  pipit lab link sensor-room1 --loss 0.3
  pipit lab capture | wireshark -k -i -
  pipit lab heal`,
	}
	var c labCommands
	cmd.PersistentFlags().StringVar(&c.project, "project", "", "the Compose `project`, if several are up")
	cmd.AddCommand(
		c.image(), c.status(), c.link(), c.heal(), c.capture(), labInsideCommand(),
		c.forEach("add ROOM...", "Start a sensor and an actuator for a new room", "attic", (*lab.Lab).AddRoom),
		c.forEach("remove ROOM...", "Remove a room's sensor and actuator", "attic", (*lab.Lab).RemoveRoom),
		c.forEach("stop CONTAINER...", "Stop a container in good order", "sensor-room1", (*lab.Lab).Stop),
		c.forEach("kill CONTAINER...", "End a container as a power cut would", "broker", (*lab.Lab).Kill),
		c.forEach("restart CONTAINER...", "Stop a container if it runs, and start it", "broker", (*lab.Lab).Restart),
		c.forEach("cut CONTAINER...", "Cut a running container off from the network", "actuator-room1", (*lab.Lab).Cut),
	)
	return cmd
}

func (c *labCommands) run(run func(context.Context, config.Env, *lab.Lab) error) func(*cobra.Command, []string) error {
	return config.Run(func(ctx context.Context, env config.Env) error {
		l, err := lab.Open(ctx, c.project)
		if err != nil {
			return err
		}
		return errors.Join(run(ctx, env, l), l.Close())
	})
}

func (c *labCommands) forEach(use, short, example string, act func(*lab.Lab, context.Context, string) error) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.MinimumNArgs(1)}
	cmd.Example = fmt.Sprintf("  pipit lab %s %s", cmd.Name(), example)
	cmd.RunE = c.run(func(ctx context.Context, env config.Env, l *lab.Lab) error {
		return actOn(ctx, env, l, env.Args, act)
	})
	return cmd
}

// actOn shows the topology afterwards, as that is the result.
func actOn(ctx context.Context, env config.Env, l *lab.Lab, names []string, act func(*lab.Lab, context.Context, string) error) error {
	for _, name := range names {
		if err := act(l, ctx, name); err != nil {
			return err
		}
	}
	return printTopology(ctx, env, l)
}

func printTopology(ctx context.Context, env config.Env, l *lab.Lab) error {
	nodes, err := l.Nodes(ctx)
	if err != nil {
		return err
	}
	rows := []byte("CONTAINER\tADDRESS\tSTATE\tHEALTH\tLINK\n")
	for _, n := range nodes {
		rows = fmt.Appendf(rows, "%s\t%s\t%s\t%s\t%s\n",
			text.Escape(n.Name), cmp.Or(n.Address, "-"), n.State, cmp.Or(n.Health, "-"), cmp.Or(text.Escape(n.Link), "-"))
	}
	table := tabwriter.NewWriter(env.Stdout, 0, 0, 2, ' ', 0)
	_, err = table.Write(rows)
	return errors.Join(err, table.Flush())
}

func (c *labCommands) status() *cobra.Command {
	return &cobra.Command{
		Use: "status", Short: "List the containers, with their addresses, health and links",
		Example: "  pipit lab status", RunE: c.run(printTopology),
	}
}

func (c *labCommands) image() *cobra.Command {
	var nats bool
	var tag string
	cmd := &cobra.Command{
		Use:     "image",
		Short:   "Build pipit:local from the checkout, with no registry",
		Example: "  go run ./cmd/pipit lab image\n  go run ./cmd/pipit lab image --nats",
		RunE: c.run(func(ctx context.Context, env config.Env, l *lab.Lab) error {
			image := lab.PipitImage
			if nats {
				image = lab.NATSImage
			}
			image.Tag = cmp.Or(tag, image.Tag)
			env.Log.Info("building", "image", image.Tag)
			if err := l.Build(ctx, ".", image); err != nil {
				return err
			}
			_, err := fmt.Fprintln(env.Stdout, image.Tag)
			return err
		}),
	}
	cmd.Flags().BoolVar(&nats, "nats", false, "build "+lab.NATSImage.Tag+" instead, for the cluster's Compose file")
	cmd.Flags().StringVar(&tag, "tag", "", "another `name` for the image")
	return cmd
}

func (c *labCommands) link() *cobra.Command {
	var faults simnet.Faults
	cmd := &cobra.Command{
		Use:   "link CONTAINER...",
		Short: "Make a running container's link lossy or slow",
		Long: `Make a running container's link lossy or slow, until it is healed or stopped.

The faults apply to what the container sends: its messages, and its ACKs for what it
receives. Name the broker too for the other direction.`,
		Example: "  pipit lab link sensor-room1 --loss 0.3\n  pipit lab link broker --delay 200ms --rate 2kB",
		Args:    cobra.MinimumNArgs(1),
		RunE: c.run(func(ctx context.Context, env config.Env, l *lab.Lab) error {
			if err := faults.Validate(); err != nil {
				return config.Usagef("--%w", err)
			}
			if faults == (simnet.Faults{}) {
				return config.Usagef("give a fault, such as --loss 0.3 or --delay 200ms; `pipit lab heal` removes them")
			}
			return actOn(ctx, env, l, env.Args, func(l *lab.Lab, ctx context.Context, name string) error { return l.Degrade(ctx, name, faults) })
		}),
	}
	registerFaults(cmd.Flags(), &faults)
	return cmd
}

func (c *labCommands) heal() *cobra.Command {
	return &cobra.Command{
		Use:     "heal [CONTAINER...]",
		Short:   "Start, reconnect and clean the link of the named containers, or of all",
		Example: "  pipit lab heal actuator-room1\n  pipit lab heal",
		Args:    cobra.ArbitraryArgs,
		RunE: c.run(func(ctx context.Context, env config.Env, l *lab.Lab) error {
			nodes, err := l.Nodes(ctx)
			if err != nil {
				return err
			}
			names := env.Args
			for _, n := range nodes {
				if len(env.Args) == 0 {
					names = append(names, n.Name)
				}
			}
			return actOn(ctx, env, l, names, (*lab.Lab).Heal)
		}),
	}
}
