package thermostat

import "math"

// A Rule turns the readings of one room into commands.
type Rule struct {
	Setpoint
	// Hysteresis is how many degrees into the band heating or cooling goes on
	// once it has begun, so that a room at the edge does not wear out its relay.
	Hysteresis float64
}

// Decide returns the command for a reading, given the room's previous command.
// Both ends of the band are inside it. A reading that is faulty or stale is not
// usable, and means Continue in every mode.
func (r Rule) Decide(celsius float64, usable bool, previous Command) Command {
	if !usable || !plausible(celsius) {
		return Continue
	}
	mayHeat := r.Mode == Auto || r.Mode == Heat
	mayCool := r.Mode == Auto || r.Mode == Cool
	switch {
	case mayHeat && celsius < r.Low:
		return Raise
	case mayCool && celsius > r.High:
		return Lower
	case mayHeat && previous == Raise && r.withinHysteresis(celsius-r.Low):
		return Raise
	case mayCool && previous == Lower && r.withinHysteresis(r.High-celsius):
		return Lower
	}
	return Continue
}

// withinHysteresis rounds first, because 20.2 - 20 is less than 0.2 in binary.
func (r Rule) withinHysteresis(degreesIntoBand float64) bool {
	return math.Round(degreesIntoBand*1e6)/1e6 < r.Hysteresis
}
