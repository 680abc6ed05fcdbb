package thermostat

import (
	"errors"
	"math"
)

// A DS18B20 reports powerOnCelsius until its first measurement is done.
const (
	powerOnCelsius = 85
	powerOnReach   = 5 // how near the previous reading must be for 85 to be real
)

// MaxStep is how far a believable reading lies from the one before, in °C.
const MaxStep = 10

// A Probe judges the successive readings of one sensor, which needs a memory.
// The zero Probe has had none.
type Probe struct {
	// The last reading that was believed, and the last of all.
	believed, last float64
	hasRead        bool
}

// Judge takes the next reading. Exactly 85 °C is a fault unless the last good reading was
// near it. A jump is a reading that neither the last good one nor the last of all bears out.
func (p *Probe) Judge(celsius float64) (jumped bool, err error) {
	if celsius == powerOnCelsius && math.Abs(p.last-powerOnCelsius) > powerOnReach {
		return false, errors.New("85 °C out of the blue is a DS18B20's power-on value: check its supply")
	}
	jumped = p.hasRead && math.Abs(celsius-p.believed) > MaxStep && math.Abs(celsius-p.last) > MaxStep
	if p.last, p.hasRead = celsius, true; !jumped {
		p.believed = celsius
	}
	return jumped, nil
}
