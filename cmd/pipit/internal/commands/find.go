package commands

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/cmd/pipit/internal/find"
	"github.com/pipit-iot/pipit/internal/cli/clientflags"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/topic"
)

// findWindow fetches megabytes of retained announcements in seconds, also over Wi-Fi.
const findWindow = 64

type findOptions struct {
	flags             *pflag.FlagSet
	client            clientflags.Flags
	duration, timeout time.Duration
	ask, json         bool
}

var errListened = errors.New("listened long enough")

func findCommand() *cobra.Command {
	var o findOptions
	cmd := &cobra.Command{
		Use:        "find [FILTER...]",
		SuggestFor: []string{"discover", "scan", "devices"},
		Short:      "List a broker's sensors and relays, with settings and command lines for them",
		Long: `List a broker's sensors and relays, with settings and command lines for them.

It listens to the devices' announcements and traffic, on # or the filters given, and
switches nothing. Ctrl-C ends it early. Standard output is a settings file for
pipit-dashboard, whose comments hold a pipit-actuator line for each relay.
Standard error has those lines bare, ready to paste.`,
		Example: `  pipit find > rooms.yaml
  pipit find --ask --duration 6m
  pipit find --json 'zigbee2mqtt/#'`,
		Args: cobra.ArbitraryArgs,
		RunE: config.Run(o.run),
	}
	o.flags = cmd.Flags()
	o.flags.DurationVar(&o.duration, "duration", 5*time.Second, "how long to listen; 0 is until Ctrl-C")
	o.flags.DurationVar(&o.timeout, "timeout", 10*time.Second, "how long to bear a silent broker; 0 is for ever")
	o.flags.BoolVar(&o.ask, "ask", false, "ask Shellies to announce themselves and report; without it nothing is published")
	o.flags.BoolVar(&o.json, "json", false, "print a JSON object for each sensor and relay")
	o.client.Register(o.flags)
	return cmd
}

func (o *findOptions) check(filters []string) error {
	switch {
	case o.duration < 0:
		return fmt.Errorf("--duration %s: want 0 or more", o.duration)
	case o.timeout < 0:
		return fmt.Errorf("--timeout %s: want 0 or more", o.timeout)
	}
	for _, filter := range filters {
		if strings.HasPrefix(filter, topic.SharePrefix) {
			return fmt.Errorf("%q would take messages from the group's members: leave the group out", filter)
		}
	}
	return client.SubscribeOptions{}.Check(filters...)
}

func (o *findOptions) run(ctx context.Context, env config.Env) error {
	filters := env.Args
	if len(filters) == 0 {
		filters = []string{"#"}
	}
	if err := o.check(filters); err != nil {
		return config.Usagef("%w", err)
	}
	settings, err := o.client.Config(env)
	if err != nil {
		return err
	}
	if !o.flags.Changed("window") {
		settings.Window = findWindow
	}
	missed := &missedLog{log: env.Log, others: settings.OnEvent}
	defer missed.flush()
	settings.Lossy, settings.OnEvent = true, missed.onEvent
	c, err := connect(settings)
	if err != nil {
		return err
	}
	var finder find.Finder
	cutShort, err := o.listen(ctx, c, env, filters, &finder)
	status := c.Status()
	c.Close()
	if err != nil {
		return err
	}
	if !status.Connected {
		env.Log.Warn("the broker is not connected, so devices may be missing", "broker", status.Broker)
	}
	return o.print(env, finder.Result(find.Gaps{Missed: status.Lost, CutShort: cutShort}))
}

func (o *findOptions) listen(signal context.Context, c *connection, env config.Env, filters []string, finder *find.Finder) (cutShort bool, err error) {
	ctx, cancel := context.WithCancelCause(signal)
	var (
		timer   sync.WaitGroup
		arrived arrivals
	)
	timer.Go(func() {
		if err := o.subscribe(ctx, c, env, filters); err != nil {
			cancel(err)
		} else if o.duration > 0 && pause(ctx, o.duration) == nil {
			cutShort = !arrived.awaitRetained(ctx, c)
			cancel(errListened)
		}
	})
	err = c.Receive(ctx, func(m client.Message) error {
		finder.Hear(m.Topic, m.Payload, m.Age)
		if arrived.all.Add(1); m.Retained {
			arrived.retained.Add(1)
		}
		return nil
	})
	cancel(err)
	timer.Wait()
	if cause := context.Cause(ctx); signal.Err() == nil && !errors.Is(cause, errListened) {
		return false, cause
	}
	return cutShort, nil
}

func (o *findOptions) subscribe(ctx context.Context, c *connection, env config.Env, filters []string) error {
	return c.withTimeout(ctx, o.timeout, func(ctx context.Context) error {
		if err := c.Subscribe(ctx, filters...); err != nil {
			return err
		}
		env.Log.Info("ready", "filters", strings.Join(filters, " "), "duration", o.duration)
		if !o.ask {
			return nil
		}
		for _, request := range find.Requests {
			if err := c.Publish(ctx, find.RequestTopic, []byte(request)); err != nil {
				env.Log.Warn("could not ask the Shellies", "topic", find.RequestTopic, "cause", err)
				break
			}
		}
		return nil
	})
}

type arrivals struct{ all, retained atomic.Uint64 }

// awaitRetained waits while retained messages are still coming, as they may be on a slow
// link. It reports false if it has to give up on them.
func (a *arrivals) awaitRetained(ctx context.Context, c *connection) bool {
	const shortestGap, longest = 300 * time.Millisecond, time.Minute
	for start, coming := time.Now(), false; time.Since(start) < longest; coming = true {
		all, retained := a.all.Load(), a.retained.Load()
		gap := shortestGap + 10*c.Status().RTT // outlasts a few resends
		if pause(ctx, gap) != nil {
			return !coming
		}
		withinMessage := a.all.Load() == all && c.Status().Silence < gap // packets came, but no whole message
		if a.retained.Load() == retained && !withinMessage {
			return true
		}
	}
	return false
}

func (o *findOptions) print(env config.Env, result find.Result) error {
	connection := o.connection()
	if o.json {
		fmt.Fprint(env.Stderr, result.Advice())
		lines, err := result.JSON(connection)
		if err == nil {
			_, err = env.Stdout.Write(lines)
		}
		return err
	}
	oneScreen := config.IsTerminal(env.Stdout) && config.IsTerminal(env.Stderr) // where nothing should show twice
	if _, err := io.WriteString(env.Stdout, result.Settings(connection, !oneScreen)); err != nil {
		return err
	}
	report := result.Commands(connection)
	if !oneScreen {
		report = result.Rooms() + report + result.Advice()
	}
	_, err := io.WriteString(env.Stderr, report)
	return err
}

// connection returns the given flags that other programs can share. A name is one
// session's, and the password is no flag.
func (o *findOptions) connection() (given []find.Flag) {
	for _, name := range []string{"broker", "user", "ca", "cert", "key", "allow-cleartext-password", "keepalive", "window"} {
		value := o.flags.Lookup(name).Value.String()
		if !o.flags.Changed(name) || value == "" {
			continue
		}
		if name == "ca" || name == "cert" || name == "key" {
			if absolute, err := filepath.Abs(value); err == nil { // they may run in another folder
				value = absolute
			}
		}
		given = append(given, find.Flag{Name: name, Value: value})
	}
	return given
}
