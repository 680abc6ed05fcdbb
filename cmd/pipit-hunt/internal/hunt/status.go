package hunt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/text"
)

// checkerName is fixed, so that each run resumes one session and leaves no more behind.
const checkerName = "pipit-hunt-status"

// A Checker lists which sensors are online.
type Checker struct {
	Broker Broker
	Grid   Grid
	// Silence is how long it waits for a status that does not come.
	Silence time.Duration
	In      io.Reader
	Out     io.Writer
}

// Run lists the sensors, again and again, until it is told to exit or the input ends.
func (c Checker) Run(ctx context.Context) error {
	if !c.Broker.retains() {
		return errors.New("status needs retained messages, which MHP lacks: use a pipit:// or mqtt:// address, for the world too")
	}
	keyboard := newKeyboard(c.In)
	for {
		statuses, err := c.load(ctx)
		if err != nil {
			return err
		}
		c.list(statuses)
		if again, err := c.ask(ctx, keyboard); !again {
			return err
		}
	}
}

// linger is how long a checker that has every status still listens.
const linger = 100 * time.Millisecond

var errComplete = errors.New("every status has come")

// load subscribes each time, because that is when a broker sends what it retains.
func (c Checker) load(ctx context.Context) (map[string]string, error) {
	box := newInbox()
	conn, err := c.Broker.dial(ctx, identity{name: cmp.Or(c.Broker.Name, checkerName), persistent: true}, box)
	if err != nil {
		return nil, err
	}
	defer conn.close()
	statuses, awaited := map[string]string{}, map[string]bool{}
	for t := range c.Grid.tiles() {
		statuses[t.statusTopic()], awaited[t.statusTopic()] = "", true
	}
	// The session's backlog comes ahead of the answer, so it is read meanwhile.
	subscribed := make(chan error, 1)
	go func() { subscribed <- subscribe(ctx, conn, "+/status") }()
	note := func(m message) {
		if _, ours := statuses[m.topic]; ours {
			statuses[m.topic] = m.payload
		}
		if m.retained {
			delete(awaited, m.topic)
		}
	}
	hear := func(m message) error {
		if note(m); len(awaited) == 0 {
			return errComplete
		}
		return nil
	}
	for {
		select {
		case m := <-box.messages:
			note(m)
		case err := <-subscribed:
			if err == nil && len(awaited) > 0 {
				err = box.untilSilence(ctx, c.Silence, hear)
			}
			// What a session sends again can complete the list with the last few still out of date.
			if err == nil || errors.Is(err, errComplete) {
				err = box.untilSilence(ctx, min(c.Silence, linger), func(m message) error { note(m); return nil })
			}
			return statuses, err
		}
	}
}

func (c Checker) list(statuses map[string]string) {
	counts := map[string]int{}
	var down []string
	for t := range c.Grid.tiles() {
		status := cmp.Or(statuses[t.statusTopic()], "unknown")
		fmt.Fprintf(c.Out, "%s: %.40s\n", t.sensorName(), text.Escape(status))
		if counts[status]++; status == offline {
			down = append(down, t.String())
		}
	}
	summary := fmt.Sprintf("%d online, %d offline", counts[online], counts[offline])
	if len(down) > 0 && len(down) <= 12 {
		summary += " (" + strings.Join(down, " ") + ")"
	}
	if rest := int(c.Grid*c.Grid) - counts[online] - counts[offline]; rest > 0 {
		summary += fmt.Sprintf(", %d unknown: is a world of this size running over pipit:// or mqtt://?", rest)
	}
	fmt.Fprintln(c.Out, summary)
}

func (c Checker) ask(ctx context.Context, keyboard *keyboard) (again bool, err error) {
	for {
		fmt.Fprint(c.Out, "Type reload or exit: ")
		select {
		case line := <-keyboard.next():
			if errors.Is(line.err, errEndOfInput) {
				fmt.Fprintln(c.Out)
				return false, nil
			} else if line.err != nil {
				return false, line.err
			}
			switch strings.ToLower(strings.TrimSpace(line.text)) {
			case "", "r", "reload":
				return true, nil
			case "e", "exit", "q", "quit":
				return false, nil
			}
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
}
