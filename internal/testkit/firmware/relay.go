package firmware

import "fmt"

// A Relay is one output of a device.
type Relay struct {
	*Device

	id       string // unique within the device
	on       bool
	saved    bool // the state that a firmware can restore at a boot
	switches int
	ons      int // commands to switch on

	turn     func(on bool) // switches as the firmware does, with its timers and reports
	overload func()
}

func (d *Device) addRelay(id string) *Relay {
	r := &Relay{Device: d, id: id}
	d.Relays = append(d.Relays, r)
	return r
}

// drive moves the contacts, and reports whether they had to move.
func (r *Relay) drive(on bool) bool {
	if r.powered {
		r.saved = on
	}
	if r.on == on {
		return false
	}
	r.on = on
	r.switches++
	return true
}

// command counts a command that came over the network, and passes it on.
func (r *Relay) command(on bool) bool {
	if on {
		r.ons++
	}
	return on
}

// obey carries out "on", "off" or "toggle", and reports whether it was one of them.
func (r *Relay) obey(word string) bool {
	on, known := map[string]bool{"on": true, "off": false, "toggle": !r.on}[word]
	if known {
		r.turn(r.command(on))
	}
	return known
}

func (r *Relay) word() string {
	if r.on {
		return "ON"
	}
	return "OFF"
}

// On reports whether the load has power.
func (r *Relay) On() (on bool) {
	r.do(func() { on = r.on })
	return on
}

// Switches counts how often the load has been switched on or off.
func (r *Relay) Switches() (n int) {
	r.do(func() { n = r.switches })
	return n
}

// Await waits until the load has power, or has none.
func (r *Relay) Await(on bool) {
	r.t.Helper()
	r.await(fmt.Sprintf("the relay's output to be %t", on), func() bool { return r.on == on })
}

// AwaitOnCommand waits for the next command to switch on, whatever comes of it.
func (r *Relay) AwaitOnCommand() {
	r.t.Helper()
	var before int
	r.do(func() { before = r.ons })
	r.await("a command to switch on", func() bool { return r.ons > before })
}

// Press toggles the output with the device's own button.
func (r *Relay) Press() { r.do(func() { r.turn(!r.on) }) }

// Overload trips the power limit of a Tasmota device, or of a Shelly that meters power, once.
func (r *Relay) Overload() {
	r.t.Helper()
	if r.overload == nil {
		r.t.Fatal("this device has no power limit")
	}
	r.do(r.overload)
}
