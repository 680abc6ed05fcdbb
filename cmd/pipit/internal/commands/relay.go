package commands

import (
	"context"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

func relayCommand() *cobra.Command {
	var settings simnet.Config
	cmd := &cobra.Command{
		Use:   "relay --listen ADDR --to ADDR",
		Short: "Forward UDP over a bad link, to see how clients cope",
		Long: `Forward UDP over a bad link, to see how clients cope.

Each fault applies to each direction, so --delay 10ms makes a round trip of 20 ms.
All clients share --rate. On exit it logs what became of the datagrams.`,
		Example: `  pipit relay --listen 127.0.0.1:50002 --to 127.0.0.1:50001 --loss 0.2 --delay 10ms
  pipit pub --broker 127.0.0.1:50002 temperature/room1 21.4`,
		RunE: config.Run(func(ctx context.Context, env config.Env) error { return runRelay(ctx, env, settings) }),
	}
	flags, faults := cmd.Flags(), &settings.Faults
	flags.StringVar(&settings.Listen, "listen", "", "the `address` that clients use in place of the broker's")
	flags.StringVar(&settings.To, "to", "", "the broker's `address`")
	registerFaults(flags, faults)
	flags.IntVar(&faults.Queue, "queue", simnet.DefaultQueue, "how many datagrams may wait for --rate before more are dropped")
	flags.DurationVar(&faults.Burst, "burst", 0, "lose datagrams in fades of this mean length, as a radio does, and not one by one")
	config.SizeVar(flags, &faults.Bucket, "bucket", 0, "make --rate a policer: no queue, and a token bucket of this size")
	flags.Uint64Var(&settings.Seed, "seed", 1, "the same seed gives the same sequence of faults")
	return cmd
}

func registerFaults(flags *pflag.FlagSet, faults *simnet.Faults) {
	flags.Float64Var(&faults.Loss, "loss", 0, "the `fraction` of datagrams to drop")
	flags.Float64Var(&faults.Duplicate, "duplicate", 0, "the `fraction` of datagrams to deliver twice")
	flags.Float64Var(&faults.Reorder, "reorder", 0, "the `fraction` of datagrams to hold back so that others pass")
	flags.DurationVar(&faults.Delay, "delay", 0, "how long each datagram takes")
	config.SizeVar(flags, &faults.Rate, "rate", 0, "bytes a second, such as 64kB (default no limit)")
}

func runRelay(ctx context.Context, env config.Env, settings simnet.Config) error {
	if settings.Listen == "" || settings.To == "" {
		return config.Usagef("give both --listen and --to, such as --listen 127.0.0.1:50002 --to 127.0.0.1:50001")
	}
	if settings.Faults.Queue < 1 {
		return config.Usagef("--queue is %d: want 1 or more", settings.Faults.Queue)
	}
	if err := settings.Faults.Validate(); err != nil {
		return config.Usagef("--%w", err)
	}
	settings.Logger = env.Log
	relay, err := simnet.Listen(settings)
	if err != nil {
		return err
	}
	env.Log.Info("ready", "listen", relay.Addr(), "to", settings.To)
	select {
	case <-ctx.Done():
	case <-relay.Done():
	}
	err = relay.Close()
	for way, name := range [...]string{simnet.Up: "from clients", simnet.Down: "to clients"} {
		stats := relay.Stats(simnet.Direction(way))
		env.Log.Info(name, "datagrams", stats.Sent, "delivered", stats.Delivered, "lost", stats.Lost,
			"duplicated", stats.Duplicated, "reordered", stats.Reordered, "overflowed", stats.Overflowed)
	}
	return err
}
