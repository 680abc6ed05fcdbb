package simulation

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/actuation"
	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

// The times are shorter than the programs' defaults, so that outages outlast them.
const (
	room          = "cellar"
	lease         = 5 * time.Second
	maxAge        = 2 * time.Second
	switchTimeout = 4 * time.Second
	staleAfter    = 4 * time.Second
	renewal       = 2 * time.Second
	controlTick   = 500 * time.Millisecond
	slowestRelay  = 200 * time.Millisecond

	// ageError is what an age can leave out on each of two hops: an AGE and a LATE
	// of under a second each, and the time on the wire.
	ageError = 2 * (2*time.Second + longestTransit)
)

var errRelay = errors.New("the relay did not answer")

// heating is a room that is always too cold, so that only caution turns its heater off.
type heating struct {
	sensor    *sensor
	dashboard *dashboard
	actuator  *actuator
}

func (w *world) addHeating() {
	s, d, a := &sensor{}, &dashboard{}, &actuator{}
	s.host = w.addHost("sensor", randomFaults(w.clock), s)
	d.host = w.addHost("dashboard", randomFaults(w.clock), d)
	a.host = w.addHost("actuator", randomFaults(w.clock), a)
	a.hello.WillTopic, a.hello.WillPayload, a.hello.WillRetain = thermostat.States.Topic(room), []byte(thermostat.Offline), true
	a.wake = alarm{clock: w.clock, ring: a.tick}
	w.heating = heating{s, d, a}
	w.repeat(every(time.Second), s.measure)
	w.repeat(every(controlTick), d.tick)
	w.repeat(every(controlTick), a.check)
}

// checkHeating follows the faults: the loop must work again, and must fail safe
// when one of its parts goes for good.
func (w *world) checkHeating() {
	h := w.heating
	if w.expect("the room is heated", func() bool { return h.actuator.heaterOn }); w.failure != nil {
		return
	}
	const margin = 2*slowestRelay + 100*time.Millisecond
	gone, limit := "broker", lease+margin
	if victim := pick(w.clock, h.sensor.host, h.dashboard.host, nil); victim == nil {
		w.broker.vanish(time.Hour)
	} else {
		gone, victim.retired = victim.name, true
		victim.abort()
	}
	if gone == h.sensor.name {
		limit = staleAfter + controlTick + margin
	}
	w.note(gone, "the "+gone+" went for good")
	w.pass(limit)
	if w.await(lease, func() bool { return h.actuator.heaterOn }) {
		w.fail("promise 4: the heater is on more than %v after the %s went", limit, gone)
	}
}

// publishDated adds the true time to a payload. Only the checks see it.
func (h *host) publishDated(name string, payload []byte, retain bool) {
	h.publish(endpoint.Outgoing{Topic: name, Payload: fmt.Appendf(nil, "%s@%d", payload, h.elapsed), Retain: retain}, nil)
}

func undate(dated []byte) (payload []byte, madeAt time.Duration) {
	payload, date, _ := bytes.Cut(dated, []byte("@"))
	nanoseconds, _ := strconv.ParseInt(string(date), 10, 64) // a will has none
	return payload, time.Duration(nanoseconds)
}

type sensor struct{ *host }

func (*sensor) start()                {}
func (*sensor) step([]endpoint.Event) {}
func (*sensor) end(bool)              {}

func (s *sensor) measure() bool {
	if s.running() {
		s.publishDated(thermostat.Temperatures.Topic(room), []byte("12.5"), true)
	}
	return true
}

type dashboard struct {
	*host
	controller *control.Controller
	readAt     time.Duration // when the newest reading that it has had was really made
}

func (d *dashboard) start() {
	settings := control.Settings{Setpoint: thermostat.DefaultSetpoint(), Stale: staleAfter}
	d.controller = control.New(control.Config{Default: settings, Renew: renewal})
	d.subscribe(d.controller.Filters()...)
}

func (*dashboard) end(bool) {}

func (d *dashboard) step(events []endpoint.Event) {
	d.tellLink(d.controller, events)
	d.read(func(m endpoint.Incoming, age time.Duration) {
		payload, madeAt := undate(m.Payload)
		if m.Topic == thermostat.Temperatures.Topic(room) {
			if d.readAt = max(d.readAt, madeAt); d.elapsed-madeAt > staleAfter+ageError {
				d.tally["a stale reading arrived"]++
			}
		}
		d.apply(d.controller.Receive(d.now(), control.Message{Topic: m.Topic, Payload: payload, Retained: m.Retained, Age: age}))
	})
}

func (h *host) tellLink(controller *control.Controller, events []endpoint.Event) {
	for _, event := range events {
		switch event.Kind {
		case endpoint.Connected:
			controller.Connected(h.now())
		case endpoint.Disconnected:
			controller.Disconnected()
		}
	}
}

func (d *dashboard) tick() bool {
	if d.running() {
		d.apply(d.controller.Tick(d.now()))
	}
	return true
}

func (d *dashboard) apply(effects control.Effects) {
	for _, m := range effects.Publish {
		if age := d.elapsed - d.readAt; string(m.Payload) == string(thermostat.Raise) && age > staleAfter+ageError {
			d.fail("promise 4: the dashboard asks for heat on a reading that is %v old", age)
		}
		d.publishDated(m.Topic, m.Payload, m.Retained)
	}
}

type actuator struct {
	*host
	core     *actuation.Actuator
	wake     alarm
	heaterOn bool
	// raisedAt is when the newest command to heat was really made, of those that
	// came young enough to be obeyed.
	raisedAt time.Duration
}

func (a *actuator) start() {
	a.core, a.raisedAt = actuation.New(actuation.Rules{Lease: lease, MaxAge: maxAge, Timeout: switchTimeout}, true), -time.Hour
	a.subscribe(thermostat.Commands.Topic(room))
	a.tick()
}

// end lets the relay drop: nothing is promised of an actuator that is gone.
func (a *actuator) end(bool) { a.core, a.heaterOn = nil, false }

func (a *actuator) step([]endpoint.Event) {
	a.read(func(m endpoint.Incoming, age time.Duration) {
		payload, madeAt := undate(m.Payload)
		command, err := thermostat.ParseCommand(payload)
		switch {
		case err != nil:
			a.fail("the actuator got no command: %w", err)
			return
		case command != thermostat.Raise:
		case a.elapsed-madeAt > maxAge+ageError:
			a.tally["an old command to heat arrived"]++
		default:
			a.raisedAt = max(a.raisedAt, madeAt)
		}
		a.apply(a.core.Command(a.now(), actuation.Command{Command: command, Age: age, Retained: m.Retained}))
	})
}

func (a *actuator) tick() {
	if a.core != nil {
		a.apply(a.core.Tick(a.now()))
	}
}

func (a *actuator) apply(e actuation.Effects) {
	if e.Run != actuation.Unknown {
		a.switchTo(e.Run)
	}
	a.announce(e.News)
	a.wake.set(a.core.Deadline())
}

func (h *host) announce(news []actuation.News) {
	for _, n := range news {
		h.logf("%s: %+v", h.name, n)
		if n.Reached != actuation.Unknown && h.running() {
			h.publishDated(thermostat.States.Topic(room), []byte(n.Reached), true)
		}
		if n.Confirm > 0 && h.running() {
			h.publishDated(thermostat.Done.Topic(room), []byte(thermostat.Confirmation), false)
		}
	}
}

// switchTo takes a while. Switching on may report a failure, and have worked.
func (a *actuator) switchTo(state thermostat.State) {
	core := a.core
	a.after(a.upTo(slowestRelay), func() {
		if a.core != core {
			return
		}
		var err error
		if a.heaterOn = state == thermostat.Heating; a.heaterOn && !a.calm && a.oneIn(10) {
			err = errRelay
		}
		a.logf("actuator: %s", state)
		a.check()
		a.apply(core.Ran(a.now(), err))
	})
}

func (a *actuator) check() bool {
	if a.heaterOn && a.elapsed-a.raisedAt > lease+ageError+2*slowestRelay {
		a.fail("promise 4: the heater is on with no fresh command behind it")
	}
	return true
}
