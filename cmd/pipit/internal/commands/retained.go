package commands

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/codec/operation"
	"github.com/pipit-iot/pipit/internal/topic"
)

func retainedCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "retained",
		Short:   "Clear a broker's retained messages",
		Example: "  pipit retained clear 'state/#'",
	}
	cmd.AddCommand(retainedClearCommand())
	// In "retained list --broker X" the mistake is the command, but flags are parsed first.
	cmd.SetFlagErrorFunc(func(failed *cobra.Command, err error) error {
		return cmp.Or(cmd.ValidateArgs(cmd.Flags().Args()), cmd.Parent().FlagErrorFunc()(failed, err))
	})
	return cmd
}

func retainedClearCommand() *cobra.Command {
	var o operatorOptions
	cmd := &cobra.Command{
		Use:   "clear FILTER",
		Short: "Clear the retained messages that match a filter, and say how many",
		Long: `Clear the retained messages that match a filter, and say how many.

Subscribers hear nothing. On a broker with a users file this needs the operator's right.`,
		Example: "  pipit retained clear 'state/#'",
		Args:    cobra.ExactArgs(1),
		RunE: config.Run(func(ctx context.Context, env config.Env) error {
			if err := topic.CheckFilter(env.Args[0]); err != nil {
				return config.Usagef("%w", err)
			}
			answer, _, err := o.ask(ctx, env, operation.Clear, operation.Request{Filter: env.Args[0]})
			cleared := fmt.Sprintf("cleared %d retained messages", answer.Cleared)
			if answer.Cleared == 1 {
				cleared = "cleared 1 retained message"
			}
			if err == nil {
				_, err = fmt.Fprintln(env.Stdout, cleared)
			} else if answer.Cleared > 0 {
				err = fmt.Errorf("%s, and then: %w", cleared, err)
			}
			return err
		}),
	}
	o.register(cmd.Flags())
	return cmd
}
