package commands

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/clientflags"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/text"
)

const longestScriptLine = 16 << 20

type shellOptions struct {
	client       clientflags.Flags
	timeout      time.Duration
	subscription client.SubscribeOptions
}

func shellCommand() *cobra.Command {
	var o shellOptions
	cmd := &cobra.Command{
		Use:   "shell",
		Short: "Create, list, publish and subscribe at a prompt",
		Long: "Create, list, publish and subscribe at a prompt, while messages keep arriving.\n" +
			"A piped script stops at the first command that fails.\n\n" + verbHelp(),
		Example: `  pipit shell
  printf 'subscribe greeting\npublish greeting hello\n' | pipit shell`,
		RunE: config.Run(o.run),
	}
	cmd.Flags().DurationVar(&o.timeout, "timeout", 10*time.Second, "how long a command bears a silent broker; 0 is for ever")
	cmd.Flags().BoolVar(&o.subscription.NoLocal, "no-local", false, "print none of the messages that this shell publishes")
	o.client.Register(cmd.Flags())
	return cmd
}

func (o *shellOptions) run(ctx context.Context, env config.Env) error {
	settings, err := o.client.Config(env)
	if err != nil {
		return err
	}
	c, err := connect(settings)
	if err != nil {
		return err
	}
	defer c.Close()

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	s := &shellSession{client: c, out: &lockedWriter{w: env.Stdout}, timeout: o.timeout, options: o.subscription, filters: map[string]int{}}
	input := interruptible(ctx, env.Stdin)
	interact := func() error { return s.script(ctx, input) }
	var background sync.WaitGroup
	if env.Interactive() {
		keys := newTypeAhead()
		prompt, err := openPrompt(env, keys, s.complete)
		if err != nil {
			return err
		}
		defer prompt.close()
		background.Go(func() {
			if err := keys.fill(ctx, input); err != nil {
				cancel(err)
			}
		})
		s.out = prompt
		interact = func() error { return s.interact(ctx, prompt) }
	}

	background.Go(func() { cancel(s.printMessages(ctx)) })
	env.Log.Info("ready")
	err = interact()
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	cancel(nil)
	background.Wait()
	if errors.Is(err, errQuit) {
		return nil
	}
	return err
}

// A shellSession is the state that the shell's verbs share.
type shellSession struct {
	client     *connection
	out        io.Writer // safe for concurrent use; each Write is whole lines
	timeout    time.Duration
	options    client.SubscribeOptions
	filters    map[string]int // to the order of subscribing
	subscribed int
	topics     []string // from the last list, for completion
}

func (s *shellSession) printMessages(ctx context.Context) error {
	out := &printer{w: s.out, format: appendPlain}
	err := s.client.Receive(ctx, out.print)
	return errors.Join(err, out.flush())
}

// interact reports a command's failure and carries on.
func (s *shellSession) interact(ctx context.Context, prompt *prompt) error {
	s.say("Type help for the commands. Tab completes, Ctrl-D leaves.")
	for {
		line, err := prompt.readLine()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := s.execute(ctx, line); errors.Is(err, errQuit) || ctx.Err() != nil {
			return err
		} else if err != nil {
			s.say("error: " + err.Error())
		}
	}
}

func (s *shellSession) script(ctx context.Context, input io.Reader) error {
	err := eachLine(input, longestScriptLine, func(line []byte) error { return s.execute(ctx, string(line)) })
	if len(s.filters) > 0 && (err == nil || errors.Is(err, errQuit)) {
		// The script's own last message is probably still on its way back.
		const linger = 200 * time.Millisecond
		return pause(ctx, linger+4*s.client.Status().RTT)
	}
	return err
}

// say prints a line that may hold other people's text.
func (s *shellSession) say(line string) {
	fmt.Fprintln(s.out, text.Escape(line))
}

type lockedWriter struct {
	mu sync.Mutex
	w  io.Writer
}

func (l *lockedWriter) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.w.Write(p)
}
