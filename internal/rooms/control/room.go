package control

import (
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/series"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// A Condition says how far a room's latest reading can be trusted.
type Condition int

// Only a Fresh reading can switch anything on.
const (
	Unread Condition = iota // there has been none
	Fresh
	Old   // retained from before this session, and not yet stale
	Late  // too long on its way, and not yet stale
	Stale // older than the room's limit
	Faulty
)

// A Confirmation is the fate of a room's latest command.
type Confirmation int

// A command is Awaited at first, and then one of the last three.
const (
	NoCommand Confirmation = iota
	Awaited
	Confirmed
	Unconfirmed // the actuator has been silent for too long
	Failed      // the actuator has reported a fault
)

// A Room is what is known of one room. A copy stays valid.
type Room struct {
	Name  string
	Topic string

	Condition Condition
	Celsius   float64   // unless Unread, or there is a Fault
	Fault     string    // what is wrong with the latest reading
	ReadAt    time.Time // when it was made
	History   series.Series

	Setpoint  thermostat.Setpoint // the one in force
	Requested thermostat.Setpoint // asked for here and not yet back from the broker; else zero

	Command       thermostat.Command // the latest from any dashboard
	Confirmation  Confirmation
	State         thermostat.State // empty until an actuator has spoken
	ActuatorFault string
}

// Wanted returns the setpoint that a further change starts from.
func (r Room) Wanted() thermostat.Setpoint {
	if r.Requested != (thermostat.Setpoint{}) {
		return r.Requested
	}
	return r.Setpoint
}

// room adds the controller's own memory.
type room struct {
	Room
	settings   Settings
	configured bool
	probe      thermostat.Probe

	decided      thermostat.Command // this dashboard's latest decision
	commandedAt  time.Time
	ownContinues int // sent, and not yet back from the broker

	awaitedSince time.Time // of the oldest command with no answer
	answered     bool      // a confirmation has come since the latest command

	origin            origin
	brokerHasSetpoint bool // as far as this session has shown
	offered           bool // the settings' setpoint has had its one turn
	requestedAt       time.Time
}

func newRoom(settings Settings) *room {
	return &room{
		Room:     Room{Name: settings.Name, Topic: settings.Topic, Setpoint: settings.Setpoint},
		settings: settings,
	}
}

func (r *room) hasOwnTopic() bool { return r.Topic != thermostat.Temperatures.Topic(r.Name) }

func (r *room) active() bool {
	return r.State == thermostat.Heating || r.State == thermostat.Cooling
}
