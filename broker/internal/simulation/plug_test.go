package simulation

import (
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

// A firmware is how a relay speaks.
type firmware struct {
	topic, feedback, will, query string
	report                       string // a format for ON or OFF
	echoes, retains              bool
}

var firmwares = []firmware{
	{topic: "cmnd/p/POWER", feedback: "stat/p/POWER", will: "tele/p/LWT", report: "%s", echoes: true},
	{topic: "e/switch/r/command", feedback: "e/switch/r/state", will: "e/status", report: "%s", retains: true},
	{topic: "shellies/s/relay/0/command", feedback: "shellies/s/relay/0", will: "shellies/s/online", query: "shellies/s/command", report: "%s"},
	{topic: "s/command/switch:0", feedback: "s/status/switch:0", will: "s/online", query: "s/command/switch:0", report: `{"output":%q}`},
	{topic: "zigbee2mqtt/z/set", feedback: "zigbee2mqtt/z", query: "zigbee2mqtt/z/get", report: `{"state":%q}`, echoes: true},
	{topic: "own/set", feedback: "own/state", report: "%s", retains: true},
}

// A plug is somebody else's relay, with no timer of its own to save it.
type plug struct {
	*host
	firmware
	on       bool
	cameOnAt time.Duration
	// Reports keep their order, however late.
	lateness, reportedTill time.Duration
	// It is reachable while the pulses of the actuator's session come promptly.
	pulsedAt, reachableSince time.Duration
}

func (w *world) addPlug() *plug {
	p := &plug{firmware: pick(w.clock, firmwares...), on: w.oneIn(2)}
	p.host = w.addHost("plug", randomFaults(w.clock), p)
	if p.will != "" {
		p.hello.WillTopic, p.hello.WillPayload, p.hello.WillRetain = p.will, []byte("offline"), true
	}
	return p
}

func (p *plug) start() {
	p.subscribe(p.topic, pulseTopic)
	if p.query != "" {
		p.subscribe(p.query)
	}
}

func (*plug) end(bool) {}

func (p *plug) step(events []endpoint.Event) {
	for _, event := range events {
		if event.Kind != endpoint.Connected || !p.running() {
			continue
		}
		if p.will != "" {
			p.publish(endpoint.Outgoing{Topic: p.will, Payload: []byte("online"), Retain: true}, nil)
		}
		if p.retains || p.oneIn(2) { // the others may come back in silence
			p.tell()
		}
	}
	p.read(func(m endpoint.Incoming, _ time.Duration) {
		switch payload := string(m.Payload); {
		case m.Topic == pulseTopic:
			if _, madeAt := undate(m.Payload); p.elapsed-madeAt < pulseTransit {
				if !p.isReachable() {
					p.reachableSince = p.elapsed
				}
				p.pulsedAt = p.elapsed
			}
		case payload != "ON" && payload != "OFF":
			p.tell()
		case p.set(payload == "ON") || p.echoes:
			p.tell()
		}
	})
}

func (p *plug) isReachable() bool { return p.elapsed-p.pulsedAt < pulseInterval+pulseTransit }

func (p *plug) set(on bool) (changed bool) {
	if changed, p.on = on != p.on, on; changed {
		p.logf("plug: on is %v", on)
		p.cameOnAt = p.elapsed
	}
	return changed
}

func (p *plug) tell() {
	e, payload := p.endpoint, fmt.Appendf(nil, p.report, map[bool]string{true: "ON", false: "OFF"}[p.on])
	p.reportedTill = max(p.reportedTill, p.elapsed+p.upTo(p.lateness))
	p.after(p.reportedTill-p.elapsed, func() {
		if p.endpoint == e && p.running() {
			p.publish(endpoint.Outgoing{Topic: p.feedback, Payload: payload, Retain: p.retains}, nil)
		}
	})
}

func (p *plug) misbehave() {
	switch p.IntN(4) {
	case 0:
		p.note("plug", "a relay dropped out")
		p.abort()
	case 1:
		p.reboot(true)
	case 2:
		p.reboot(false)
	default:
		p.note("plug", "a relay reported late")
		p.lateness = pick(p.clock, time.Second, 2*switchTimeout)
		p.after(p.outage(), func() { p.lateness = 0 })
	}
}

func (p *plug) reboot(on bool) {
	p.note("plug", map[bool]string{true: "a relay came up on", false: "a relay came up off"}[on])
	p.abort()
	p.set(on)
}
