// Package control owns the dashboard's decisions: what is known of each room,
// and which command it gets when. It is handed messages and the time, and hands
// back what to publish. It knows no socket, no clock and no terminal.
package control

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/topic"
)

// MaxRooms bounds the rooms that a controller keeps.
const MaxRooms = 4096

// Settings say how one room is read and driven.
type Settings struct {
	Name       string
	Sensors    []Sensor // with none, it has one on temperature/<Name>
	Combine    Combine
	Setpoint   thermostat.Setpoint // holds while the broker has none
	Given      bool                // Setpoint is the user's, not the built-in one
	Hysteresis float64
	Stale      time.Duration
	WarmWithin time.Duration // how long heating or cooling may go without effect; 0 is for ever
}

// Config is what a Controller starts from. It must be valid.
type Config struct {
	Rooms   []Settings
	Default Settings // for rooms that appear on their own
	Renew   time.Duration
	Watch   bool // publish nothing
}

// A Message is one that was received, or is to be published.
type Message struct {
	Topic    string
	Payload  []byte
	Retained bool
	Age      time.Duration
	Grounds  thermostat.Grounds // of a command that is to be published
}

// A Report says what came of a reading, or of its going stale.
type Report struct {
	Room    string             `json:"room"`
	Celsius *float64           `json:"celsius,omitempty"`
	Fault   string             `json:"fault,omitempty"`
	Command thermostat.Command `json:"command,omitempty"`
}

// An Event is a change that a person may want to know of.
type Event struct {
	At    time.Time
	Level slog.Level
	Room  string // empty if it concerns no one room
	Text  string
}

// Effects are what the caller must carry out, each list in order.
type Effects struct {
	Publish []Message
	Reports []Report
	Events  []Event
}

// A Controller drives all rooms. It is not safe for concurrent use.
type Controller struct {
	config  Config
	rooms   []*room // the configured ones come first, and stay
	byName  map[string]*room
	devices []*sensor         // those whose readings come on a topic of their own
	byTopic topic.Tree[[]int] // indexes into devices, by filter
	filters []string
	online  bool

	full           bool // a room was turned away since the last one was forgotten
	missedSetpoint bool // a setpoint was turned away

	effects Effects
}

// New returns a controller that is not connected yet.
func New(config Config) *Controller {
	c := &Controller{config: config, byName: map[string]*room{}}
	c.filters = []string{
		thermostat.Setpoints.Filter(), thermostat.States.Filter(), thermostat.Faults.Filter(),
		thermostat.Commands.Filter(), thermostat.Done.Filter(), thermostat.Temperatures.Filter(),
	}
	common := c.filters
	for _, settings := range config.Rooms {
		r := c.add(settings)
		r.configured = true
		for _, s := range r.sensors {
			if !s.isDevice {
				continue
			}
			sharing := c.byTopic.Get(s.Topic)
			if sharing == nil && !slices.Contains(common, s.Topic) {
				c.filters = append(c.filters, s.Topic)
			}
			c.byTopic.Put(s.Topic, append(sharing, len(c.devices)))
			c.devices = append(c.devices, s)
		}
	}
	return c
}

// Filters returns what to subscribe to. The order matters: a room's retained
// setpoint and state must arrive before its first reading.
func (c *Controller) Filters() []string { return c.filters }

// Connected says that a session has begun. Renewals wait one period, in which
// the retained setpoints arrive.
func (c *Controller) Connected(now time.Time) {
	c.online = true
	for _, r := range c.rooms {
		r.commandedAt = now
	}
}

// Disconnected says that the session has ended. Nothing is published until the
// next, so that no command grows old in a queue.
func (c *Controller) Disconnected() {
	c.online = false
	for _, r := range c.rooms {
		r.brokerHasSetpoint, r.ownContinues = false, 0
	}
}

// Receive takes one message.
func (c *Controller) Receive(now time.Time, m Message) Effects {
	var matched []int
	c.byTopic.Match(m.Topic, func(devices []int) { matched = append(matched, devices...) })
	slices.Sort(matched)
	for _, i := range matched {
		c.receiveReading(now, c.devices[i], m)
	}
	// A topic that a room borrows makes no further room, but still serves one that is listed.
	kind, name, ok := thermostat.SplitTopic(m.Topic)
	if r := c.byName[name]; ok && (len(matched) == 0 || r != nil && r.configured) {
		c.receiveRoomMessage(now, kind, name, m)
	}
	return c.takeEffects()
}

func (c *Controller) receiveRoomMessage(now time.Time, kind thermostat.Kind, name string, m Message) {
	r := c.byName[name]
	// A room appears by what is in it or set for it, not by what a dashboard says to it.
	if r == nil && (kind == thermostat.Temperatures || len(m.Payload) > 0 && kind != thermostat.Commands) {
		r = c.admit(now, name, kind)
	}
	if r == nil {
		return
	}
	switch kind {
	case thermostat.Temperatures:
		for _, s := range r.sensors {
			if !s.isDevice {
				c.receiveReading(now, s, m)
			}
		}
	case thermostat.Setpoints:
		c.receiveSetpoint(now, r, m.Payload)
	case thermostat.Commands:
		c.receiveCommand(now, r, m)
	case thermostat.Done:
		c.receiveDone(now, r, m)
	case thermostat.States:
		c.receiveState(now, r, m.Payload)
	case thermostat.Faults:
		c.receiveFault(now, r, m.Payload)
	}
}

// Tick does what time alone brings about. Call it several times a renewal period.
func (c *Controller) Tick(now time.Time) Effects {
	for _, r := range c.rooms {
		c.expireReadings(now, r)
		c.watchProgress(now, r)
		c.expireConfirmation(now, r)
		c.expireRequest(now, r)
		if r.Condition != Unread && now.Sub(r.commandedAt) >= c.config.Renew {
			c.command(now, r)
		}
	}
	c.forgetSilentRooms(now)
	return c.takeEffects()
}

// Rooms returns a copy of every room, in order of appearance.
func (c *Controller) Rooms() []Room {
	rooms := make([]Room, len(c.rooms))
	for i, r := range c.rooms {
		rooms[i] = r.Room
		rooms[i].Warning = r.warning()
	}
	return rooms
}

func (c *Controller) add(settings Settings) *room {
	r := newRoom(settings)
	c.rooms = append(c.rooms, r)
	c.byName[r.Name] = r
	return r
}

// admit adds a room that has appeared, or returns nil if there are too many.
func (c *Controller) admit(now time.Time, name string, kind thermostat.Kind) *room {
	if len(c.rooms) >= MaxRooms {
		if !c.full {
			c.note(now, slog.LevelError, name, "ignored, like all further rooms: a dashboard holds %d", MaxRooms)
		}
		c.full = true
		c.missedSetpoint = c.missedSetpoint || kind == thermostat.Setpoints
		return nil
	}
	settings := c.config.Default
	settings.Name = name
	return c.add(settings)
}

// forgetSilentRooms makes space once there is none. It never lets a room in
// whose setpoint would be unknown, since that setpoint may say off.
func (c *Controller) forgetSilentRooms(now time.Time) {
	if !c.full || c.missedSetpoint {
		return
	}
	c.rooms = slices.DeleteFunc(c.rooms, func(r *room) bool {
		if r.configured || r.origin == byPerson || now.Sub(r.ReadAt) < r.settings.Stale {
			return false
		}
		if r.origin == bySettings && r.Setpoint != r.settings.Setpoint {
			return false
		}
		delete(c.byName, r.Name)
		c.full = false
		return true
	})
}

func (c *Controller) mayPublish() bool { return c.online && !c.config.Watch }

func (c *Controller) publish(m Message) {
	c.effects.Publish = append(c.effects.Publish, m)
}

func (c *Controller) note(now time.Time, level slog.Level, room, format string, args ...any) {
	c.effects.Events = append(c.effects.Events, Event{now, level, room, fmt.Sprintf(format, args...)})
}

func (c *Controller) takeEffects() Effects {
	effects := c.effects
	c.effects = Effects{}
	return effects
}
