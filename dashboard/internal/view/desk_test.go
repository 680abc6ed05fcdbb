package view

import (
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/pipit-iot/pipit/dashboard/internal/traffic"
	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// A desk is a view of a real controller, whose messages come straight back to it.
type desk struct {
	*testing.T
	model      *model
	controller *control.Controller
	traffic    traffic.Table
	events     []control.Event
	now        time.Time
	offline    bool
	missed     uint64
	setpoints  []string // as published
	clients    Clients
	following  bool
}

func newDesk(t *testing.T, options Options) *desk {
	d := &desk{T: t, now: time.Unix(1e9, 0)}
	d.controller = control.New(control.Config{
		Renew:   10 * time.Second,
		Default: control.Settings{Setpoint: thermostat.DefaultSetpoint(), Stale: 2 * time.Minute},
	})
	d.controller.Connected(d.now)
	d.model = newModel(d, options, d.now)
	return d
}

func (d *desk) Rooms() []control.Room   { return d.controller.Rooms() }
func (d *desk) Topics() []traffic.Topic { return d.traffic.Topics() }
func (d *desk) Events() []control.Event { return d.events }

func (d *desk) Clients() Clients      { return d.clients }
func (d *desk) FollowClients(on bool) { d.following = on }

func (d *desk) Link() Link {
	return Link{Connected: !d.offline, Broker: "127.0.0.1:4000", RTT: 1500 * time.Microsecond, Resends: 1234, Messages: d.traffic.Messages, Missed: d.missed}
}

func (d *desk) Request(room string, setpoint thermostat.Setpoint) {
	d.setpoints = append(d.setpoints, room+" "+string(setpoint.Payload()))
	d.apply(d.controller.Request(d.now, room, setpoint))
}

func (d *desk) apply(effects control.Effects) {
	d.events = append(d.events, effects.Events...)
	for _, m := range effects.Publish {
		d.send(m.Topic, string(m.Payload))
	}
}

func (d *desk) send(topic, payload string) {
	d.traffic.Record(topic, []byte(payload), d.now, false)
	d.apply(d.controller.Receive(d.now, control.Message{Topic: topic, Payload: []byte(payload)}))
}

func (d *desk) wait(duration time.Duration) {
	d.now = d.now.Add(duration)
	d.apply(d.controller.Tick(d.now))
	d.model.Update(tick(d.now))
}

func (d *desk) resize(width, height int) {
	d.model.Update(tea.WindowSizeMsg{Width: width, Height: height})
}

var namedKeys = map[string]rune{
	"up": tea.KeyUp, "down": tea.KeyDown, "left": tea.KeyLeft, "right": tea.KeyRight, "end": tea.KeyEnd,
	"enter": tea.KeyEnter, "esc": tea.KeyEscape, "tab": tea.KeyTab, "pgup": tea.KeyPgUp,
}

// press takes the names of keys, and text to type. It draws between keys, as the program does.
func (d *desk) press(keys ...string) {
	d.wait(0)
	for _, key := range keys {
		d.model.View()
		if code, ok := namedKeys[key]; ok {
			d.model.Update(tea.KeyPressMsg{Code: code})
			continue
		}
		for _, r := range key {
			d.model.Update(tea.KeyPressMsg{Code: r, Text: string(r)})
		}
	}
}

// screen returns the text on the terminal, having checked that it fills it
// exactly by either way of measuring, and holds nothing a terminal would act on.
func (d *desk) screen() string {
	d.Helper()
	d.wait(0)
	d.model.theme = theme{} // any escape that remains has come from outside
	screen := d.model.View().Content
	rows := strings.Split(screen, "\n")
	if len(rows) != d.model.height {
		d.Fatalf("%d rows, want %d:\n%s", len(rows), d.model.height, screen)
	}
	for _, row := range rows {
		if ansi.StringWidth(row) != d.model.width || ansi.StringWidthWc(row) != d.model.width ||
			!utf8.ValidString(row) || strings.ContainsFunc(row, unicode.IsControl) {
			d.Fatalf("row %+q is not %d cells of text", row, d.model.width)
		}
	}
	return screen
}

// shows looks for one row that holds all the parts.
func (d *desk) shows(parts ...string) bool {
	d.Helper()
rows:
	for row := range strings.Lines(d.screen()) {
		for _, part := range parts {
			if !strings.Contains(row, part) {
				continue rows
			}
		}
		return true
	}
	return false
}

func (d *desk) expect(parts ...string) {
	d.Helper()
	if !d.shows(parts...) {
		d.Fatalf("no row has %q:\n%s", parts, d.screen())
	}
}

func (d *desk) expectNo(parts ...string) {
	d.Helper()
	if d.shows(parts...) {
		d.Fatalf("a row has %q:\n%s", parts, d.screen())
	}
}
