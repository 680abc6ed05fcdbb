package firmware

import (
	"fmt"
	"slices"
	"strconv"
	"time"
)

// shellyOutput is a relay of either generation.
type shellyOutput struct {
	*Relay
	autoOff   time.Duration
	atBoot    string
	overpower bool // assumed to last until the next "on"
}

func (d *Device) addShellyOutput(metered bool, report func(*shellyOutput)) *shellyOutput {
	o := &shellyOutput{Relay: d.addRelay(strconv.Itoa(len(d.Relays)))}
	// Users report that a repeated "on" restarts the timer. It is assumed to get no answer.
	o.turn = func(on bool) {
		d.cancel(o.id)
		if on && o.autoOff > 0 {
			d.after(o.id, o.autoOff, func() { o.turn(false) })
		}
		o.overpower = o.overpower && !on
		if o.drive(on) {
			report(o)
		}
	}
	if metered {
		o.overload = func() {
			o.overpower = true
			o.turn(false)
		}
	}
	return o
}

// restore takes the wall switch, which the other settings follow, to be open.
func (o *shellyOutput) restore() {
	o.overpower = false
	on := o.atBoot == "on" || (o.atBoot == "last" || o.atBoot == "restore_last") && o.saved
	o.drive(on) // first, so that turn only starts the timer
	o.turn(on)
}

func oneOf(value string, allowed ...string) error {
	if !slices.Contains(allowed, value) {
		return fmt.Errorf("%q is none of %q", value, allowed)
	}
	return nil
}
