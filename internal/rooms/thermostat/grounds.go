package thermostat

import (
	"strconv"
	"time"
)

// Grounds are what a dashboard says of a command beside its payload. They travel as one
// user property, so that the payloads stay what every actuator knows. A command without
// it has the zero Grounds: it answers a good reading that has just been made.
type Grounds struct {
	// Urgent marks a stop that must not wait: there is no usable reading, or the room is off.
	Urgent bool
	// ReadingAge is how old the reading behind a command to heat or cool was.
	ReadingAge time.Duration
}

const (
	stopProperty = "stop"        // "now"
	ageProperty  = "reading-age" // seconds
)

// Property returns g as it is published; name is empty if there is nothing to say.
func (g Grounds) Property() (name, value string) {
	switch {
	case g.Urgent:
		return stopProperty, "now"
	case g.ReadingAge > 0:
		return ageProperty, strconv.FormatFloat(g.ReadingAge.Seconds(), 'f', 3, 64)
	}
	return "", ""
}

// Read takes in one of a command's user properties. It passes over other people's.
func (g *Grounds) Read(name, value string) {
	switch name {
	case stopProperty:
		g.Urgent = true
	case ageProperty:
		if age, err := time.ParseDuration(value + "s"); err == nil && age > 0 {
			g.ReadingAge = age
		}
	}
}
