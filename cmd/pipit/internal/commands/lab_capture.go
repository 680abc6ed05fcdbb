package commands

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/cli/lab"
	"github.com/pipit-iot/pipit/internal/spool"
	"github.com/pipit-iot/pipit/internal/transport/capture"
)

const listTimeout = 3 * time.Second

func (c *labCommands) capture() *cobra.Command {
	var inside string
	var duration time.Duration
	cmd := &cobra.Command{
		Use:     "capture [FILE]",
		Short:   "Record the broker's packets as pcapng, to a file or to standard output",
		Example: "  pipit lab capture loop.pcapng --duration 10s\n  pipit lab capture | wireshark -k -i -",
		Args:    cobra.MaximumNArgs(1),
		RunE: c.run(func(ctx context.Context, env config.Env, l *lab.Lab) (err error) {
			// Checked first, so that a mistake does not empty an earlier capture.
			if _, err := l.Nodes(ctx); err != nil {
				return err
			}
			var out io.Writer
			if len(env.Args) == 1 && env.Args[0] != "-" {
				file, openErr := capture.Open(env.Args[0])
				if openErr != nil {
					return openErr
				}
				defer func() { err = errors.Join(err, file.Close()) }()
				out = file
			} else if config.IsTerminal(env.Stdout) {
				return config.Usagef("a capture is binary: name a file, or add `| wireshark -k -i -`")
			} else {
				out = untilFailed{env.Spool("capture", env.Stdout)}
			}
			if duration > 0 {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, duration)
				defer cancel()
			}
			return l.Capture(ctx, lab.Capture{Inside: inside, Out: out, Log: env.Log, OnReady: func(n lab.Node) {
				if err := listTopics(ctx, n.Published()); err != nil && ctx.Err() == nil {
					env.Log.Warn("topics that are already in use will show as ids", "cause", err)
				}
				env.Log.Info("ready", "container", n.Name, "address", n.Address)
			}})
		}),
	}
	cmd.Flags().StringVar(&inside, "inside", "", "the `container` whose interface to record (default the broker)")
	cmd.Flags().DurationVar(&duration, "duration", 0, "stop after this long (default at Ctrl-C)")
	return cmd
}

// untilFailed ends a capture whose reader has gone, in good order.
type untilFailed struct{ *spool.Writer }

func (w untilFailed) Write(blocks []byte) (int, error) {
	if err := w.Err(); err != nil {
		return 0, err
	}
	return w.Writer.Write(blocks)
}

// listTopics puts the broker's table into the capture, since sessions that are
// already running send only ids.
func listTopics(ctx context.Context, broker string) error {
	if broker == "" {
		return errors.New("the container publishes no broker's port")
	}
	ctx, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	c, err := client.Dial(ctx, client.Config{Broker: broker})
	if err != nil {
		return err
	}
	_, err = c.Topics(ctx, "#")
	return errors.Join(err, c.Close())
}
