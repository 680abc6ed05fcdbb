package control

import (
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/series"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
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
	Name string

	Reading
	History series.Series
	Warning string // what is amiss, though the reading is used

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
	sensors    []*sensor

	decided      thermostat.Command // this dashboard's latest decision
	commandedAt  time.Time
	ownContinues int // sent, and not yet back from the broker

	switches        uint8 // a bit for each recent reading: it changed the command
	warnedOfCycling bool
	run             run
	noProgress      string // the warning, while the run does not move the room

	awaitedSince time.Time // of the oldest command with no answer
	answered     bool      // a confirmation has come since the latest command

	origin            origin
	brokerHasSetpoint bool // as far as this session has shown
	offered           bool // the settings' setpoint has had its one turn
	requestedAt       time.Time
}

func newRoom(settings Settings) *room {
	r := &room{Room: Room{Name: settings.Name, Setpoint: settings.Setpoint}, settings: settings}
	plain, sensors := thermostat.Temperatures.Topic(r.Name), settings.Sensors
	if len(sensors) == 0 {
		sensors = []Sensor{{Topic: plain, Stale: settings.Stale}}
	}
	for _, s := range sensors {
		r.sensors = append(r.sensors, &sensor{Reading: Reading{Topic: s.Topic}, settings: s, room: r, isDevice: s.Topic != plain})
	}
	r.combine()
	return r
}

func (r *room) active() bool {
	return r.State == thermostat.Heating || r.State == thermostat.Cooling
}
