package commands

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/client"
)

var errQuit = errors.New("quit")

// A verb is one of the shell's commands.
type verb struct {
	name, form, help string
	aliases          []string
	fewest, most     int
	takesMessage     bool
	local            bool // it asks nothing of the broker
	run              func(s *shellSession, ctx context.Context, args []string) error
}

func verbs() []verb {
	return []verb{
		{name: "create", form: "TOPIC", help: "create a topic and show its id",
			fewest: 1, most: 1, run: (*shellSession).create},
		{name: "list", form: "[FILTER]", help: "list the broker's topics", aliases: []string{"ls", "topics"},
			most: 1, run: (*shellSession).list},
		{name: "publish", form: "TOPIC [MESSAGE]", help: "publish the rest of the line", aliases: []string{"pub"},
			fewest: 1, most: 2, takesMessage: true, run: (*shellSession).publish},
		{name: "retain", form: "TOPIC [MESSAGE]", help: "publish and keep it; no message clears it",
			fewest: 1, most: 2, takesMessage: true, run: (*shellSession).retain},
		{name: "subscribe", form: "FILTER...", help: "print matching messages as they arrive", aliases: []string{"sub"},
			fewest: 1, most: math.MaxInt, run: (*shellSession).subscribe},
		{name: "unsubscribe", form: "[FILTER...]", help: "drop these subscriptions, or all", aliases: []string{"unsub"},
			most: math.MaxInt, run: (*shellSession).unsubscribe},
		{name: "status", help: "show the link and the subscriptions", local: true, run: (*shellSession).status},
		{name: "wait", form: "DURATION", help: "let messages arrive, in a script",
			fewest: 1, most: 1, local: true, run: (*shellSession).wait},
		{name: "help", help: "show this list", aliases: []string{"?"}, local: true, run: (*shellSession).help},
		{name: "quit", help: "leave", aliases: []string{"exit"}, local: true, run: (*shellSession).quit},
	}
}

func verbHelp() string {
	var lines []string
	for _, v := range verbs() {
		line := fmt.Sprintf("  %-25s %s", v.name+" "+v.form, v.help)
		if v.aliases != nil {
			line += " (" + strings.Join(v.aliases, ", ") + ")"
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

// parseCommand returns a verb with no name for an empty line or a comment.
func parseCommand(line string) (verb, []string, error) {
	name, rest, err := cutWord(line)
	if err != nil || name == "" && rest == "" || strings.HasPrefix(name, "#") {
		return verb{}, nil, err
	}
	for _, v := range verbs() {
		if lower := strings.ToLower(name); lower == v.name || slices.Contains(v.aliases, lower) {
			args, err := v.arguments(rest)
			return v, args, err
		}
	}
	return verb{}, nil, fmt.Errorf("unknown command %.40q: help lists them", name)
}

func (s *shellSession) execute(ctx context.Context, line string) error {
	v, args, err := parseCommand(line)
	if err != nil || v.name == "" {
		return err
	}
	if v.local {
		return v.run(s, ctx, args)
	}
	return s.client.withTimeout(ctx, s.timeout, func(ctx context.Context) error { return v.run(s, ctx, args) })
}

func (s *shellSession) create(ctx context.Context, args []string) error {
	created, err := s.client.CreateTopic(ctx, args[0])
	if err == nil {
		s.say(fmt.Sprintf("topic %s has id %d: %s", created.Name, created.ID, created.Status))
	}
	return err
}

func (s *shellSession) list(ctx context.Context, args []string) error {
	filter := "#"
	if len(args) > 0 {
		filter = args[0]
	}
	topics, err := s.client.Topics(ctx, filter)
	if err != nil {
		return err
	}
	if len(topics) == 0 {
		s.say("no topic matches " + filter)
	}
	s.topics = s.topics[:0]
	for _, t := range topics {
		s.topics = append(s.topics, t.Name)
		s.say(fmt.Sprintf("%5d  %s", t.ID, t.Name))
	}
	return nil
}

func (s *shellSession) publish(ctx context.Context, args []string) error {
	return s.send(ctx, args)
}

func (s *shellSession) retain(ctx context.Context, args []string) error {
	return s.send(ctx, args, client.Retain())
}

func (s *shellSession) send(ctx context.Context, args []string, options ...client.Option) error {
	var payload []byte
	if len(args) > 1 {
		payload = []byte(args[1])
	}
	started := time.Now()
	err := s.client.Publish(ctx, args[0], payload, options...)
	if err == nil {
		s.say(fmt.Sprintf("published to %s, acknowledged in %s", args[0], time.Since(started).Round(10*time.Microsecond)))
	}
	return err
}

// subscribe goes one filter at a time, so that a refusal leaves no doubt about the others.
func (s *shellSession) subscribe(ctx context.Context, filters []string) error {
	for _, filter := range filters {
		if err := s.client.SubscribeWith(ctx, s.options, filter); err != nil {
			return err
		}
		s.subscribed++
		s.filters[filter] = cmp.Or(s.filters[filter], s.subscribed)
		s.say("subscribed to " + filter)
	}
	return nil
}

func (s *shellSession) unsubscribe(ctx context.Context, filters []string) error {
	if len(filters) == 0 {
		filters = s.subscriptions()
	}
	for _, filter := range filters {
		if s.filters[filter] == 0 {
			return fmt.Errorf("not subscribed to %q: status lists the subscriptions", filter)
		}
		if err := s.client.Unsubscribe(ctx, filter); err != nil {
			return err
		}
		delete(s.filters, filter)
		s.say("unsubscribed from " + filter)
	}
	return nil
}

func (s *shellSession) subscriptions() []string {
	return slices.SortedFunc(maps.Keys(s.filters), func(a, b string) int { return s.filters[a] - s.filters[b] })
}

func (s *shellSession) status(context.Context, []string) error {
	link := s.client.Status()
	state := "connected to"
	if !link.Connected {
		state = "waiting for"
	}
	s.say(fmt.Sprintf("%s %s as %s", state, link.Broker, link.Name))
	s.say(fmt.Sprintf("round trip %s, resends %d, reconnects %d, messages lost %d",
		link.RTT.Round(10*time.Microsecond), link.Resends, link.Reconnects, link.Lost))
	for _, filter := range s.subscriptions() {
		s.say("subscribed to " + filter)
	}
	return nil
}

func (s *shellSession) wait(ctx context.Context, args []string) error {
	duration, err := time.ParseDuration(args[0])
	if err != nil {
		return fmt.Errorf("wait %q: want a duration such as 500ms or 2s", args[0])
	}
	return pause(ctx, duration)
}

func (s *shellSession) help(context.Context, []string) error {
	_, err := fmt.Fprintln(s.out, verbHelp())
	return err
}

func (*shellSession) quit(context.Context, []string) error { return errQuit }

func pause(ctx context.Context, duration time.Duration) error {
	select {
	case <-time.After(duration):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
