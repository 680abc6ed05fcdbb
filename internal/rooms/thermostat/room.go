// Package thermostat owns what sensors, actuators and dashboards must agree on:
// the topics and payloads of a room, how a reading is understood, and the rule
// that turns a reading into a command. It has no sockets and no clock.
package thermostat

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// A Kind is the first level of a room's topics.
type Kind string

// The topics of a room are <kind>/<room>.
const (
	Temperatures Kind = "temperature" // a reading
	Commands     Kind = "command"     // a Command; never retained
	Done         Kind = "done"        // Confirmation, once for each command carried out
	States       Kind = "state"       // a State; retained
	Setpoints    Kind = "setpoint"    // a Setpoint; retained
	Faults       Kind = "fault"       // why the actuator failed, retained; empty once it works again
)

// Topic returns the topic of this kind for room.
func (k Kind) Topic(room string) string { return string(k) + "/" + room }

// Filter returns the filter that matches this kind in every room.
func (k Kind) Filter() string { return string(k) + "/+" }

// SplitTopic is the reverse of Kind.Topic; ok is false for any other topic.
func SplitTopic(topic string) (kind Kind, room string, ok bool) {
	first, room, _ := strings.Cut(topic, "/")
	switch kind = Kind(first); kind {
	case Temperatures, Commands, Done, States, Setpoints, Faults:
		if CheckRoom(room) == nil {
			return kind, room, true
		}
	}
	return "", "", false
}

const maxRoomBytes = 128

// CheckRoom reports why name cannot be the name of a room.
func CheckRoom(name string) error {
	switch {
	case name == "":
		return errors.New("the room has no name: give it one, such as room1")
	case len(name) > maxRoomBytes:
		return fmt.Errorf("the room's name has %d bytes: use at most %d", len(name), maxRoomBytes)
	case strings.ContainsAny(name, "/+#"):
		return fmt.Errorf("room %q: the name is one level of a topic, so leave out /, + and #", name)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("room %q: use UTF-8 text with no control characters", name)
	}
	return nil
}

// AgeError is how far two datings of one message can differ.
const AgeError = 2 * time.Second

// A Command is what a dashboard asks of an actuator.
type Command string

// The commands, as they are published.
const (
	Raise    Command = "raise_temperature"
	Lower    Command = "lower_temperature"
	Continue Command = "continue_as_normal"
)

// Confirmation is what an actuator publishes once it has carried out a command.
const Confirmation = "Instructions_completed_as_per_request"

// ParseCommand reads the payload of a command topic.
func ParseCommand(payload []byte) (Command, error) {
	switch c := Command(strings.TrimSpace(string(payload))); c {
	case Raise, Lower, Continue:
		return c, nil
	}
	return "", fmt.Errorf("unknown command %s: use %s, %s or %s", quote(string(payload)), Raise, Lower, Continue)
}

// State returns the state of an actuator that has carried out c.
func (c Command) State() State {
	switch c {
	case Raise:
		return Heating
	case Lower:
		return Cooling
	default:
		return Idle
	}
}

// A State is what an actuator is doing.
type State string

// The states, as they are published. Offline is the actuator's will.
const (
	Heating State = "heating"
	Cooling State = "cooling"
	Idle    State = "idle"
	Offline State = "offline"
)

// ParseState reads the payload of a state topic.
func ParseState(payload []byte) (State, error) {
	switch s := State(strings.TrimSpace(string(payload))); s {
	case Heating, Cooling, Idle, Offline:
		return s, nil
	}
	return "", fmt.Errorf("unknown state %s: use %s, %s, %s or %s", quote(string(payload)), Heating, Cooling, Idle, Offline)
}

// quote makes a peer's text short and printable enough for a message.
func quote(s string) string {
	const longest = 40
	if utf8.RuneCountInString(s) > longest {
		return fmt.Sprintf("%.*q...", longest, s)
	}
	return fmt.Sprintf("%q", s)
}
