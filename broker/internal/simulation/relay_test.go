package simulation

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/rooms/actuation"
	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

const (
	deviceTopic = "tele/thermometer/SENSOR"
	cold, warm  = "18", "27"
	dropout     = "0" // what a probe says when its bus fails

	pulseTopic    = "pulse"
	pulseInterval = 500 * time.Millisecond
	pulseTransit  = time.Second
)

// Each glitch would ask for heat, or keep it on, if it were believed.
var glitches = []string{
	dropout, "nan", "-127", `{"battery":18}`, `{"ESP32":{"Temperature":18},"TempUnit":"C"}`,
	`{"temperature":18,"last_seen":"2029-03-01T06:00:00Z"}`,
}

// A relayRoom has a thermometer that glitches and a plug that misbehaves.
type relayRoom struct {
	*world
	thermometer *thermometer
	dashboard   *roomDashboard
	actuator    *relayActuator
	plug        *plug
	// reasonUntil is when the last fresh, plausible reading that allows heat goes stale.
	reasonUntil time.Duration
}

func simulateRelay(seed uint64, trace io.Writer) *world {
	w := newWorld(seed, trace)
	w.startBroker()
	r := w.addRelayRoom()
	w.brewFaults()
	w.repeat(func() time.Duration { return w.upTo(20 * time.Second) }, func() bool {
		if !w.calm {
			r.plug.misbehave()
			r.thermometer.says = pick(w.clock, cold, cold, warm, "")
		}
		return !w.calm
	})
	w.pass(2 * stormTime)
	w.endFaults()

	r.thermometer.says = cold
	isHeated := func() bool {
		return r.plug.on && r.actuator.core != nil && r.actuator.core.State() == thermostat.Heating
	}
	w.await(time.Minute, isHeated) // a relay that missed a message is left alone for so long
	w.expect("the room is heated again", isHeated)
	if r.thermometer.says = pick(w.clock, warm, ""); w.oneIn(2) {
		r.dashboard.retired = true
		r.dashboard.abort()
	}
	w.expect("the relay is off", func() bool { return !r.plug.on })
	r.plug.reboot(true)
	w.expect("the relay that came up on is off", func() bool { return !r.plug.on })
	return w
}

func (w *world) addRelayRoom() *relayRoom {
	r := &relayRoom{world: w, plug: w.addPlug()}
	r.thermometer, r.dashboard = &thermometer{says: cold}, &roomDashboard{room: r}
	r.thermometer.host = w.addHost("thermometer", randomFaults(w.clock), r.thermometer)
	r.dashboard.host = w.addHost("dashboard", randomFaults(w.clock), r.dashboard)
	r.actuator = w.addRelayActuator(r.plug.firmware)
	w.repeat(every(time.Second), r.thermometer.measure)
	w.repeat(every(controlTick), r.dashboard.tick)
	w.repeat(every(controlTick/2), r.check)
	return r
}

func (r *relayRoom) check() bool {
	p := r.plug
	if !p.isReachable() {
		return true
	}
	if r.elapsed%time.Second == 0 {
		r.tally["seconds with the relay reachable"]++
	}
	if p.on && r.elapsed > r.reasonUntil+lease {
		r.tally["a relay was on with no reason"]++
	}
	if since := max(r.reasonUntil, p.cameOnAt, p.reachableSince); p.on && r.elapsed-since > lease+switchTimeout {
		r.fail("promise 4: a reachable relay has been on for %v with no fresh, plausible reading behind it", r.elapsed-since)
	}
	return true
}

type thermometer struct {
	*host
	says string // or nothing but glitches
}

func (*thermometer) start()                {}
func (*thermometer) step([]endpoint.Event) {}
func (*thermometer) end(bool)              {}

func (t *thermometer) measure() bool {
	payload := t.says
	if t.oneIn(6) {
		payload = pick(t.clock, glitches...)
		t.note(t.name, "a glitch")
	}
	if t.running() && payload != "" {
		t.publishDated(deviceTopic, []byte(payload), false)
	}
	return true
}

type roomDashboard struct {
	*host
	room       *relayRoom
	controller *control.Controller
	sound      int // readings since this run's start or the last dropout
}

func (d *roomDashboard) start() {
	settings := control.Settings{Setpoint: thermostat.DefaultSetpoint(), Stale: staleAfter}
	own := settings
	own.Name, own.Sensors = room, []control.Sensor{{Topic: deviceTopic, Stale: staleAfter}}
	d.controller, d.sound = control.New(control.Config{Rooms: []control.Settings{own}, Default: settings, Renew: renewal}), 0
	d.subscribe(d.controller.Filters()...)
}

func (*roomDashboard) end(bool) {}

func (d *roomDashboard) step(events []endpoint.Event) {
	d.tellLink(d.controller, events)
	d.read(func(m endpoint.Incoming, age time.Duration) {
		payload, madeAt := undate(m.Payload)
		allowsHeat := m.Topic == deviceTopic && d.judge(string(payload))
		if allowsHeat {
			d.room.reasonUntil = max(d.room.reasonUntil, madeAt+staleAfter)
		}
		effects := d.controller.Receive(d.now(), control.Message{Topic: m.Topic, Payload: payload, Retained: m.Retained, Age: age})
		for _, report := range effects.Reports {
			if report.Command == thermostat.Raise && !allowsHeat {
				d.fail("promise 4: the dashboard asks for heat on %s", payload)
			}
		}
		d.apply(effects)
	})
}

// judge reports that a payload is a reason to heat. Nothing tells a dropout from
// a cold room but sound readings before it.
func (d *roomDashboard) judge(payload string) bool {
	switch payload {
	case cold, warm:
		d.sound++
	case dropout:
		exposed := d.sound >= 2
		if d.sound = 0; !exposed {
			return true
		}
		d.tally["a glitch was held back"]++
	}
	return payload == cold
}

func (d *roomDashboard) tick() bool {
	if d.running() {
		d.apply(d.controller.Tick(d.now()))
	}
	return true
}

func (d *roomDashboard) apply(effects control.Effects) {
	for _, m := range effects.Publish {
		out := endpoint.Outgoing{Topic: m.Topic, Payload: m.Payload, Retain: m.Retained}
		if name, value := m.Grounds.Property(); name != "" {
			out.Properties = mqttpacket.MessageProperties{User: []mqttpacket.UserProperty{{Name: name, Value: value}}}.Append(nil)
		}
		if r := d.controller.Rooms()[0]; m.Grounds == (thermostat.Grounds{}) && r.Celsius > r.Setpoint.Low {
			// A warm reading allows the rest of a minimum on time.
			d.room.reasonUntil = max(d.room.reasonUntil, min(d.elapsed, d.room.plug.cameOnAt+d.room.actuator.rules.MinOn))
		}
		d.publish(out, nil)
	}
}

// A relayActuator takes commands in one session, and has another for its relay, as package actuator does.
type relayActuator struct {
	*host
	rules   actuation.Rules
	wiring  actuation.Wiring
	core    *actuation.Actuator // nil between runs
	session *relaySession
	wake    alarm
}

func (w *world) addRelayActuator(f firmware) *relayActuator {
	a := &relayActuator{
		rules: actuation.Rules{
			Lease: lease, MaxAge: maxAge, Timeout: switchTimeout,
			MinOff: pick(w.clock, 0, 0, 3*time.Second), MinOn: pick(w.clock, 0, 0, 15*time.Second), MaxRun: pick(w.clock, 0, 0, 20*time.Second),
		},
		wiring: actuation.Wiring{Drives: thermostat.Heating, Topic: f.topic, Feedback: f.feedback, On: "ON", Off: "OFF"},
	}
	a.host, a.wake = w.addHost("actuator", randomFaults(w.clock), a), alarm{clock: w.clock, ring: a.tick}
	s := &relaySession{actuator: a}
	s.host = w.addHost("relay", randomFaults(w.clock), s)
	s.hello.Persistent, s.hello.WillTopic, s.hello.WillPayload, s.prompt = false, f.topic, []byte("OFF"), true
	a.session = s
	w.repeat(every(pulseInterval), s.pulse)
	return a
}

func (a *relayActuator) start() {
	a.session.abort() // it begins with the run
	a.core = actuation.New(a.rules, false, a.wiring)
	a.subscribe(thermostat.Commands.Topic(room))
	a.tick()
}

func (a *relayActuator) end(bool) {
	a.core, a.session.next = nil, nil
	a.session.abort()
}

func (a *relayActuator) step([]endpoint.Event) {
	a.read(func(m endpoint.Incoming, age time.Duration) {
		command := actuation.Command{Command: thermostat.Command(m.Payload), Age: age, Retained: m.Retained}
		if m.Extra != nil {
			properties, err := mqttpacket.ParseMessageProperties(m.Extra.Properties)
			if err != nil {
				a.fail("the command's properties: %w", err)
			}
			for _, p := range properties.User {
				command.Read(p.Name, p.Value)
			}
		}
		a.apply(a.core.Command(a.now(), command))
	})
}

func (a *relayActuator) tick() {
	if a.core != nil {
		a.apply(a.core.Tick(a.now()))
	}
}

func (a *relayActuator) apply(e actuation.Effects) {
	for _, request := range e.Requests {
		a.session.next, a.session.madeAt = &request, a.elapsed
		a.after(0, a.session.sendNext)
	}
	a.announce(e.News)
	a.wake.set(a.core.Deadline())
}

var errSession = errors.New("the session ended")

type relaySession struct {
	*host
	actuator      *relayActuator
	next, sending *actuation.Request
	madeAt        time.Duration // of next
	call          *endpoint.Call
	connected     bool
}

func (s *relaySession) start() {
	if s.connected = false; s.actuator.core != nil {
		s.subscribe(append(s.actuator.core.Extras(0), s.actuator.wiring.Feedback)...)
		s.after(0, s.sendNext)
	}
}

// end also stands for faults that strike this session alone, after which the real one
// would start again only with its next request.
func (s *relaySession) end(bool) {
	if a := s.actuator; s.sending != nil {
		s.finish(errSession)
	} else if a.core != nil {
		a.apply(a.core.Interrupted(s.now(), 0))
	}
}

func (s *relaySession) finish(err error) {
	request, a := *s.sending, s.actuator
	if s.sending = nil; a.core != nil {
		a.apply(a.core.Sent(s.now(), request, err))
	}
	s.after(0, s.sendNext)
}

func (s *relaySession) sendNext() {
	switch {
	case s.next == nil || !s.running():
	case s.sending == nil:
		s.sending, s.next = s.next, nil
		r := s.sending
		s.logf("relay: %+v", *r)
		if r.Topic == "" && r.Query == "" {
			s.finish(nil)
		}
		for _, m := range [][2]string{{r.Topic, r.Payload}, {r.Query, r.QueryPayload}} {
			if m[0] != "" {
				s.call = endpoint.NewCall()
				s.publish(endpoint.Outgoing{Topic: m[0], Payload: []byte(m[1]), Age: s.elapsed - s.madeAt, Expiry: r.Expiry}, s.call)
			}
		}
	case s.sending.On && !s.next.On: // the real one first waits a moment for the ACK
		s.note(s.name, "an on was withdrawn")
		s.abort()
	}
}

func (s *relaySession) step(events []endpoint.Event) {
	a := s.actuator
	if a.core == nil {
		return
	}
	for _, event := range events {
		if s.connected && (event.Kind == endpoint.Connected || event.Kind == endpoint.Disconnected) {
			a.apply(a.core.Interrupted(s.now(), 0))
		}
		s.connected = s.connected || event.Kind == endpoint.Connected
	}
	if s.sending != nil {
		select {
		case <-s.call.Done:
			s.finish(s.call.Err)
		default:
		}
	}
	s.read(func(m endpoint.Incoming, age time.Duration) {
		a.apply(a.core.Heard(s.now(), 0, actuation.Message{Topic: m.Topic, Payload: m.Payload, Retained: m.Retained, Age: age}))
	})
}

// pulse shows the plug that the actuator could reach it.
func (s *relaySession) pulse() bool {
	if s.running() && s.actuator.core != nil && s.stats().Connected && s.stats().Queued < 2 {
		s.publish(endpoint.Outgoing{Topic: pulseTopic, Payload: fmt.Appendf(nil, "@%d", s.elapsed), Expiry: pulseTransit}, nil)
	}
	return true
}
