package commands

import (
	"context"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/cli/lab/inside"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

// labInsideCommand is hidden, because only the lab's helper containers run it.
func labInsideCommand() *cobra.Command {
	var faults simnet.Faults
	cmd := &cobra.Command{
		Use:     "inside sniff|shape ADDRESS",
		Short:   "Record or disturb the interface that has an address",
		Example: "  pipit lab inside sniff 172.20.0.2",
		Hidden:  true,
		Args:    cobra.ExactArgs(2),
		RunE: config.Run(func(ctx context.Context, env config.Env) error {
			address, err := netip.ParseAddr(env.Args[1])
			switch {
			case err != nil:
				return config.Usagef("%w", err)
			case env.Args[0] == "sniff":
				return inside.Sniff(ctx, address, env.Stdout)
			case env.Args[0] == "shape":
				return inside.Shape(ctx, address, faults, env.Stdout)
			}
			return config.Usagef("%q is neither sniff nor shape", env.Args[0])
		}),
	}
	registerFaults(cmd.Flags(), &faults)
	return cmd
}
