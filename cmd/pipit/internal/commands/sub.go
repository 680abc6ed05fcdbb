package commands

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/clientflags"
	"github.com/pipit-iot/pipit/internal/cli/config"
)

type subOptions struct {
	client                clientflags.Flags
	raw, json, persistent bool
	lossy                 bool
	subscription          client.SubscribeOptions
	count                 uint64
	timeout               time.Duration
}

var (
	errCountReached = errors.New("enough messages")
	errNoMessage    = errors.New("no message")
)

func subCommand() *cobra.Command {
	var o subOptions
	cmd := &cobra.Command{
		Use:        "sub FILTER...",
		SuggestFor: []string{"subscribe", "listen"},
		Short:      "Print the messages that match the filters",
		Long: `Print the messages that match the filters, as TOPIC PAYLOAD, one a line.

In a filter, + stands for one level of a topic and # for all that remain.
A filter $share/GROUP/FILTER is FILTER with --group GROUP.
The exit code is 1 if the broker reported that it dropped any of the messages.
With --lossy that is no failure, and standard error says how many were missed.`,
		Example: `  pipit sub 'temperature/+' 'state/+'
  pipit sub --json '#'
  pipit sub --lossy '#' | less
  pipit sub --group workers 'jobs/#'
  pipit sub --raw --count 1 --timeout 1m updates/room1 > firmware.bin
  pipit sub --persistent --name archive 'temperature/#' >> readings.log`,
		Args: cobra.MinimumNArgs(1),
		RunE: config.Run(o.run),
	}
	flags := cmd.Flags()
	flags.BoolVar(&o.raw, "raw", false, "write the payload's bytes alone, with nothing between messages")
	flags.BoolVar(&o.json, "json", false, "print a JSON object for each message, with its properties")
	flags.Uint64Var(&o.count, "count", 0, "end after `N` messages")
	flags.DurationVar(&o.timeout, "timeout", 0, "fail after this long without a message")
	flags.BoolVar(&o.persistent, "persistent", false, "have the broker keep messages for this --name while it is away")
	flags.BoolVar(&o.lossy, "lossy", false, "miss messages rather than hold publishers back")
	flags.StringVar(&o.subscription.Group, "group", "", "share the messages with the others in the group `NAME`: each goes to one")
	flags.BoolVar(&o.subscription.NoLocal, "no-local", false, "leave out this session's own messages, such as those of pub --persistent with its --name")
	o.client.Register(flags)
	return cmd
}

func (o *subOptions) check(filters []string) error {
	switch {
	case o.raw && o.json:
		return errors.New("give only one of --raw and --json")
	case o.timeout < 0:
		return fmt.Errorf("--timeout %s: want 0 or more", o.timeout)
	}
	return o.subscription.Check(filters...)
}

func (o *subOptions) run(ctx context.Context, env config.Env) error {
	if err := o.check(env.Args); err != nil {
		return config.Usagef("%w", err)
	}
	settings, err := o.client.Config(env)
	if err != nil {
		return err
	}
	defer useOneCore()()
	settings.Persistent, settings.Lossy = o.persistent, o.lossy
	if o.lossy {
		missed := &missedLog{log: env.Log, others: settings.OnEvent}
		settings.OnEvent = missed.onEvent
		defer missed.flush()
	}
	c, err := connect(settings)
	if err != nil {
		return err
	}
	defer c.Close()
	if o.persistent && settings.Name == "" {
		env.Log.Warn("to resume this session in a later run, give its name with --name", "name", c.Status().Name)
	}
	output, _ := env.Stdout.(*os.File)
	if pipe := widenPipe(output); pipe != nil {
		env.Stdout = pipe
	}
	signal.Ignore(syscall.SIGPIPE) // so that "pipit sub | head" still says goodbye to the broker

	err = o.receive(ctx, c, env)
	status := c.Status()
	if status.Expired > 0 {
		env.Log.Info("skipped messages that expired before they could be printed", "count", status.Expired)
	}
	switch {
	case status.Lost > 0 && !o.lossy && (errors.Is(err, errCountReached) || isClosedPipe(err) || ctx.Err() != nil):
		return fmt.Errorf("the output is incomplete: %s dropped %d of its messages, and its log says why", status.Broker, status.Lost)
	case errors.Is(err, errCountReached), isClosedPipe(err):
		return nil
	case errors.Is(err, errNoMessage) && !status.Connected:
		return c.noAnswer(o.timeout)
	case errors.Is(err, errNoMessage):
		return fmt.Errorf("%w for %s from %s in %s", err, strings.Join(env.Args, " "), status.Broker, o.timeout)
	}
	return err
}

func (o *subOptions) receive(ctx context.Context, c *connection, env config.Env) error {
	ctx, cancel := context.WithCancelCause(ctx)
	out := &printer{w: env.Stdout, format: o.format(), unbuffered: o.persistent, timeout: o.timeout}
	gathered := &gatherer{w: env.Stdout}
	if !o.persistent {
		out.w = gathered
	}
	if o.timeout > 0 {
		out.quiet = time.AfterFunc(o.timeout, func() { cancel(errNoMessage) })
		defer out.quiet.Stop()
	}

	// Messages can come before the answer to a subscription, even all of --count.
	var subscriber sync.WaitGroup
	defer subscriber.Wait()
	defer cancel(nil)
	subscriber.Go(func() {
		if err := c.SubscribeWith(ctx, o.subscription, env.Args...); err != nil && !errors.Is(context.Cause(ctx), errCountReached) {
			cancel(err)
			return
		}
		env.Log.Info("ready", "filters", strings.Join(env.Args, " "))
	})

	var printed uint64
	err := c.Receive(ctx, func(m client.Message) error {
		if printed++; printed == o.count {
			cancel(errCountReached) // not an error, which would leave this message unhandled
		}
		return out.print(m)
	})
	if unwritten := cmp.Or(out.flush(), gathered.flush()); unwritten != nil {
		return unwritten
	}
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return context.Cause(ctx)
	}
	return err
}

func (o *subOptions) format() messageFormat {
	switch {
	case o.raw:
		return appendRaw
	case o.json:
		return newJSONFormat()
	}
	return appendPlain
}
