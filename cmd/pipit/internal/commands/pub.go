package commands

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/clientflags"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/topic"
)

type pubOptions struct {
	client            clientflags.Flags
	message           messageFlags
	lines, persistent bool
	file              string
	timeout           time.Duration
}

func pubCommand() *cobra.Command {
	var o pubOptions
	cmd := &cobra.Command{
		Use:        "pub TOPIC [MESSAGE]",
		SuggestFor: []string{"publish", "send"},
		Short:      "Publish a message, a file, or each line of the input",
		Long: `Publish a message, a file, or each line of the input.

The exit code is 0 only if the broker acknowledged everything.`,
		Example: `  pipit pub temperature/room1 21.4
  pipit pub --retain setpoint/room1 '{"low":19,"high":22,"mode":"auto"}'
  pipit pub --expiry 30s --property by=ann heater/room1 on
  pipit pub --file firmware.bin updates/room1
  seq 1000000 | pipit pub --lines --window auto numbers`,
		Args: cobra.RangeArgs(1, 2),
		RunE: config.Run(o.run),
	}
	flags := cmd.Flags()
	flags.BoolVar(&o.lines, "lines", false, "send each line of standard input as a message")
	flags.StringVar(&o.file, "file", "", "send this `file` as one message; - is standard input")
	o.message.register(flags)
	flags.BoolVar(&o.persistent, "persistent", false, "carry on after a broker with --data restarts, with nothing lost or repeated")
	flags.DurationVar(&o.timeout, "timeout", 10*time.Second, "how long to bear a silent broker; 0 is for ever")
	o.client.Register(flags)
	return cmd
}

func (o *pubOptions) check(args []string) error {
	hasMessage, hasFile := len(args) == 2, o.file != ""
	switch {
	case !hasMessage && !hasFile && !o.lines:
		return errors.New("nothing to publish: give a MESSAGE, --lines or --file")
	case hasMessage && (hasFile || o.lines), hasFile && o.lines:
		return errors.New("give only one of a MESSAGE, --lines and --file")
	case o.timeout < 0:
		return fmt.Errorf("--timeout %s: want 0 or more", o.timeout)
	}
	return topic.CheckName(args[0])
}

func (o *pubOptions) run(ctx context.Context, env config.Env) error {
	options, err := o.message.options()
	if err = cmp.Or(o.check(env.Args), err); err != nil {
		return config.Usagef("%w", err)
	}
	settings, err := o.client.Config(env)
	if err != nil {
		return err
	}
	if o.file != "" && o.file != "-" {
		file, err := os.Open(o.file)
		if err != nil {
			return err
		}
		defer file.Close()
		env.Stdin = file
	}
	defer useOneCore()()
	settings.Persistent = o.persistent
	if !o.lines {
		settings.OnEvent = exceptConnected(settings.OnEvent)
	}
	c, err := connect(settings)
	if err != nil {
		return err
	}
	defer c.Close()
	defer watchWindow(env.Log, settings.Window, c.Status)()

	input, _ := env.Stdin.(*os.File)
	if pipe := widenPipe(input); pipe != nil {
		env.Stdin = pipe
	}
	// Reading ends at a signal, and also when the broker is given up on.
	reading, stopReading := context.WithCancel(ctx)
	defer stopReading()
	env.Stdin = interruptible(reading, env.Stdin)
	p := publication{client: c, topic: env.Args[0], options: options}
	return c.withTimeout(ctx, o.timeout, func(ctx context.Context) error {
		defer context.AfterFunc(ctx, stopReading)()
		switch {
		case o.lines:
			return p.sendLines(ctx, env)
		case o.file != "":
			return p.sendFile(ctx, env, o.file)
		}
		return c.Publish(ctx, p.topic, []byte(env.Args[1]), p.options...)
	})
}

// exceptConnected keeps a publish that goes well silent.
func exceptConnected(report func(client.Event)) func(client.Event) {
	return func(event client.Event) {
		if event.Kind != client.Connected {
			report(event)
		}
	}
}

// A publication sends its input to one topic.
type publication struct {
	client  *connection
	topic   string
	options []client.Option
}

// open learns of a refusal, and of the broker's limit, before any input is read.
func (p publication) open(ctx context.Context) (limit int, err error) {
	_, err = p.client.CreateTopic(ctx, p.topic)
	return p.client.Status().MaxMessage, err
}

func (p publication) sendLines(ctx context.Context, env config.Env) error {
	limit, err := p.open(ctx)
	if err != nil {
		return err
	}
	env.Log.Info("ready", "topic", p.topic)
	err = eachBatch(env.Stdin, limit, func(lines [][]byte) (int, error) {
		return p.client.EnqueueAll(ctx, p.topic, lines, p.options...)
	})
	// The lines before a bad one are still owed to the broker.
	unsent := cmp.Or(p.client.Flush(ctx), ctx.Err())
	if errors.Is(err, errInputIdle) {
		err = nil
	}
	if errors.Is(unsent, client.ErrExpired) {
		return cmp.Or(err, fmt.Errorf("%d of the lines expired before they could be sent", p.client.Status().Expired))
	}
	return cmp.Or(unsent, err)
}

func (p publication) sendFile(ctx context.Context, env config.Env, name string) error {
	limit, err := p.open(ctx)
	if err != nil {
		return err
	}
	payload, err := io.ReadAll(io.LimitReader(env.Stdin, int64(limit)+1))
	if err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	if len(payload) > limit {
		return fmt.Errorf("--file %s: %w: the broker's limit is %s; split the file or raise the limit", name, client.ErrTooLarge, config.Size(limit))
	}
	if config.IsTerminal(env.Stderr) {
		defer showProgress(env, len(payload), p.client.Status)()
	}
	return p.client.Publish(ctx, p.topic, payload, p.options...)
}
