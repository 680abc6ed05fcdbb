// Package view owns the terminal: the panes, the keys and the colours. It draws
// copies of the dashboard's state on a timer of its own, so that neither typing
// nor a slow terminal holds up a message. It decides nothing about a room.
package view

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/pipit-iot/pipit/dashboard/internal/traffic"
	"github.com/pipit-iot/pipit/internal/codec/operation"
	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// A Source is the running dashboard. Its methods return at once, with copies
// that the view may keep and reorder.
type Source interface {
	Rooms() []control.Room
	Topics() []traffic.Topic
	Events() []control.Event // the oldest first
	Link() Link
	// Clients is kept up to date only between FollowClients(true) and FollowClients(false).
	Clients() Clients
	FollowClients(on bool)
	Request(room string, setpoint thermostat.Setpoint)
}

// Link is the state of the connection to the broker, and what has come over it.
type Link struct {
	Connected                 bool
	Broker, Name              string
	Problem                   string // why it is not connected, if that is known
	RTT, Silence              time.Duration
	Resends, Reconnects, Lost uint64
	Queued                    int
	Messages, Bytes           uint64
	ForgottenTopics           uint64
	Missed                    uint64 // messages that the Topics pane could not keep up with
}

// Clients is the broker's latest list of its sessions.
type Clients struct {
	Sessions []operation.Session // shared, and so not to be changed
	At       time.Time           // zero if there is no list
	Problem  string              // why there is no newer one
}

// Options are the choices that the view starts with.
type Options struct {
	Watch      bool // offer no key that changes a room
	Fahrenheit bool
}

// Run shows source until the user quits or ctx ends.
func Run(ctx context.Context, source Source, options Options, input io.Reader, output io.Writer) error {
	program := tea.NewProgram(newModel(source, options, time.Now()),
		tea.WithInput(input), tea.WithOutput(output), tea.WithoutSignalHandler(), tea.WithFPS(30))
	defer context.AfterFunc(ctx, program.Quit)()
	if _, err := program.Run(); err != nil && !errors.Is(err, tea.ErrInterrupted) {
		return fmt.Errorf("cannot use the terminal: %w", err)
	}
	return nil
}
