// Package firmware fakes the device families of docs/devices.md. Each fake is an MQTT
// client that behaves as its firmware's source or documentation says, quirks included;
// a comment says "assumed" where neither does. It knows nothing of Pipit.
//
// A fake starts with the factory's settings, connected to the MQTT address that it is
// given, and it reconnects by itself. Its timers run on a clock that only the test moves.
// When a method returns, the broker has all that the device sent.
package firmware

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"sync"
	"testing"
	"time"
)

// patience is only ever used up by a test that fails.
const patience = 30 * time.Second

// A Device is one piece of hardware, with its own supply and clock.
type Device struct {
	Relays  []*Relay
	Sensors []*Sensor

	t       testing.TB
	changed *sync.Cond // its lock guards the device, and those that it is the gateway of
	powered bool
	clock
	uplink

	// What a family fills in, as far as it needs to.
	configure func(text string) error
	boot      func()
	timeOut   func()
}

func newDevice(t testing.TB) *Device {
	d := &Device{t: t, changed: sync.NewCond(new(sync.Mutex)), boot: func() {}}
	d.configure = func(string) error { return errors.New("this device has no settings") }
	d.timeOut = d.hangUp
	return d
}

// behind returns a device that has a radio, and reaches the broker through a gateway.
func behind(gateway *Device) *Device {
	d := newDevice(gateway.t)
	d.changed, d.gateway = gateway.changed, gateway
	return d
}

// do runs f as the device's only activity.
func (d *Device) do(f func()) {
	d.changed.L.Lock()
	defer d.changed.L.Unlock()
	defer d.changed.Broadcast()
	f()
	d.flush()
}

func (d *Device) await(what string, done func() bool) {
	d.t.Helper()
	late := false
	defer time.AfterFunc(patience, func() { d.do(func() { late = true }) }).Stop()
	d.changed.L.Lock()
	defer d.changed.L.Unlock()
	for !done() {
		if late {
			d.t.Fatalf("waited %s for %s", patience, what)
		}
		d.changed.Wait()
	}
}

// SetUp changes the device's settings, in the form that its constructor names.
// A setting that the fake does not know fails the test.
func (d *Device) SetUp(text string) {
	d.t.Helper()
	var err error
	d.do(func() { err = d.configure(text) })
	if err != nil {
		d.t.Fatalf("setting up with %s: %v", text, err)
	}
}

// Advance moves the device's clock, and runs the timers that fall due.
func (d *Device) Advance(by time.Duration) { d.do(func() { d.advance(by) }) }

// Unplug takes the power away. Nobody is told: the connection stays open at the broker.
func (d *Device) Unplug() { d.do(d.powerOff) }

// TimeOut has an unplugged device missed at last: the broker publishes its will, or its
// gateway whatever it does then.
func (d *Device) TimeOut() { d.do(d.timeOut) }

// PlugIn boots an unplugged device.
func (d *Device) PlugIn() { d.do(d.powerOn) }

// PowerCut unplugs the device and boots it, before anybody has missed it.
func (d *Device) PowerCut() { d.do(d.restart) }

func (d *Device) powerOff() {
	d.powered, d.timers = false, nil
	for _, r := range d.Relays {
		r.drive(false)
	}
}

func (d *Device) powerOn() {
	d.powered = true
	d.boot()
	if d.gateway == nil && !d.sleeps {
		d.dial()
	}
}

func (d *Device) restart() {
	d.powerOff()
	d.powerOn()
}

// mac makes a steady hardware address of a name.
func mac(name string) string { return fmt.Sprintf("A4CF%08X", crc32.ChecksumIEEE([]byte(name))) }

// quote makes a JSON string.
func quote(s string) string {
	quoted, _ := json.Marshal(s) // a string always can be
	return string(quoted)
}
