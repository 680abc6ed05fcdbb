// Pipit-hunt is the Monster Hunting game, whole or in parts.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/cmd/pipit-hunt/internal/hunt"
	"github.com/pipit-iot/pipit/internal/cli/clientflags"
	"github.com/pipit-iot/pipit/internal/cli/config"
)

func main() { config.Main(command()) }

func command() *cobra.Command {
	o := &options{}
	root := &cobra.Command{
		Use:   "pipit-hunt",
		Short: "Hunt a monster through a field of sensors",
		Long: `Hunt a monster through a field of sensors.

Each round the monster takes a step and some sensors report how near it is. An X
marks each tile that fits all the reports. Type one, such as D5, to guess.

Alone, this starts a broker, the world and a player. The commands run the parts.`,
		Example: "  pipit-hunt\n  pipit-hunt --size 26 --cheat",
		RunE:    config.Run(o.runAll),
	}
	o.addSize(root)
	o.addWorldFlags(root)
	o.addSilence(root)
	root.AddCommand(worldCommand(), playCommand(), statusCommand())
	return root
}

func worldCommand() *cobra.Command {
	o := &options{}
	return o.part(&cobra.Command{
		Use:     "world",
		Short:   "Run the monster and its sensors, for one game after another",
		Example: "  pipit-hunt world\n  pipit-hunt world --broker mqtt://127.0.0.1:1883 --size 26 --seed 7 --cheat",
	}, o.addWorldFlags, func(ctx context.Context, env config.Env, b hunt.Broker) error { return o.world(env, b).Run(ctx) })
}

func playCommand() *cobra.Command {
	o := &options{}
	return o.part(&cobra.Command{
		Use:     "play",
		Short:   "Guess where the monster is, or type crash B3 to take a sensor down",
		Example: "  pipit-hunt play\n  pipit-hunt play --broker mhp://127.0.0.1:2140",
	}, o.addSilence, func(ctx context.Context, env config.Env, b hunt.Broker) error { return o.player(env, b).Run(ctx) })
}

func statusCommand() *cobra.Command {
	o := &options{}
	return o.part(&cobra.Command{
		Use:     "status",
		Short:   "List which sensors are online",
		Example: "  pipit-hunt status\n  pipit-hunt status --broker mqtt://127.0.0.1:1883 --size 26",
	}, o.addSilence, func(ctx context.Context, env config.Env, b hunt.Broker) error {
		return hunt.Checker{Broker: b, Grid: hunt.Grid(o.size), Silence: o.silence, In: env.Stdin, Out: env.Stdout}.Run(ctx)
	})
}

// options are those of one command, which has only the flags that it uses.
type options struct {
	cmd     *cobra.Command
	size    int
	seed    uint64
	cheat   bool
	silence time.Duration
}

func (o *options) addSize(cmd *cobra.Command) {
	o.cmd = cmd
	cmd.Flags().IntVar(&o.size, "size", int(hunt.DefaultGrid), "the grid has `N` x N tiles, up to 26")
}

func (o *options) addWorldFlags(cmd *cobra.Command) {
	cmd.Flags().Uint64Var(&o.seed, "seed", 0, "the same seed and guesses give the same game (default random)")
	cmd.Flags().BoolVar(&o.cheat, "cheat", false, "print the monster's path and the reports")
}

func (o *options) addSilence(cmd *cobra.Command) {
	cmd.Flags().DurationVar(&o.silence, "silence", hunt.DefaultSilence, "how long to wait for a further message")
}

// part completes a command that joins somebody else's broker.
func (o *options) part(cmd *cobra.Command, addFlags func(*cobra.Command), run func(context.Context, config.Env, hunt.Broker) error) *cobra.Command {
	var flags clientflags.Flags
	flags.Register(cmd.Flags())
	cmd.Flags().Lookup("broker").Usage = "the broker's `address`: pipit://, pipits://, mqtt:// or mhp://, then host:port"
	o.addSize(cmd)
	addFlags(cmd)
	cmd.RunE = config.Run(func(ctx context.Context, env config.Env) error {
		settings, err := flags.CheckedBy(func(c client.Config) error { return hunt.Broker(c).Check() }, env)
		if err != nil {
			return err
		}
		if err := o.check(); err != nil {
			return config.Usagef("%w", err)
		}
		env.Stdout = env.Spool("game", env.Stdout)
		return run(ctx, env, hunt.Broker(settings))
	})
	return cmd
}

func (o *options) check() error {
	if o.cmd.Flags().Changed("silence") && o.silence <= 0 {
		return fmt.Errorf("--silence %s: want a duration above zero, such as 1s", o.silence)
	}
	return hunt.Grid(o.size).Check()
}

func (o *options) world(env config.Env, b hunt.Broker) hunt.World {
	w := hunt.World{Broker: b, Grid: hunt.Grid(o.size), Seed: o.seed, Log: env.Log}
	if !o.cmd.Flags().Changed("seed") {
		w.Seed = rand.Uint64N(1_000_000) // short enough to type again
	}
	if o.cheat {
		w.Cheat = env.Stdout
	}
	return w
}

func (o *options) player(env config.Env, b hunt.Broker) hunt.Player {
	return hunt.Player{Broker: b, Grid: hunt.Grid(o.size), Silence: o.silence, In: env.Stdin, Out: env.Stdout}
}

// runAll stops its parts in order, so that none sees another vanish.
func (o *options) runAll(ctx context.Context, env config.Env) error {
	if err := o.check(); err != nil {
		return config.Usagef("%w", err)
	}
	b, err := broker.Listen(broker.Config{Listen: "127.0.0.1:0", Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	address := hunt.Broker{Broker: b.Addrs().Native}
	env.Log = env.Log.With("broker", address.Broker)
	env.Stdout = env.Spool("game", env.Stdout)
	serving, stopBroker := context.WithCancel(context.WithoutCancel(ctx))
	parts, ctx := errgroup.WithContext(ctx)
	playing, gameOver := context.WithCancel(ctx)
	defer gameOver()

	world := o.world(env, address)
	world.OnReady = func() {
		parts.Go(func() error {
			defer gameOver()
			return unlessStopped(o.player(env, address).Run(playing))
		})
	}
	parts.Go(func() error { return unlessStopped(b.Run(serving)) })
	parts.Go(func() error {
		defer stopBroker()
		return unlessStopped(world.Run(playing))
	})
	return parts.Wait()
}

func unlessStopped(err error) error {
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}
