//go:build unix

package recipes_test

import (
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/firmware"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
)

// actuatorWith is the recipe's command line with pairs of old and new text replaced.
func (s section) actuatorWith(pairs ...string) []string {
	return words(s.t, strings.NewReplacer(pairs...).Replace(s.commands("pipit-actuator")[0]))
}

// A variant is what the page describes only in words, or what users may already run.
type variant struct {
	heading string
	story   func(*home)
}

var variants = map[string]variant{
	"the line without --min-on heats a Shelly that is already off": {"Shelly gen 2", func(h *home) {
		h.heat(words(h.t, `pipit-actuator --room bedroom --on on --off off \
      --heat-topic shellyplus1-a1b2c3/command/switch:0 --heat-feedback shellyplus1-a1b2c3/status/switch:0`)...)
	}},
	"a Shelly 1PM trips": {"Shelly gen 1", func(h *home) {
		h.relay = h.curl("RELAY", firmware.Shelly1(h.t, h.mqtt, "shelly1pm-A1B2C3")).Relays[0]
		h.heat(h.actuatorWith("shelly1-", "shelly1pm-")...)
		h.overload()
	}},
	"a Shelly Plus 1PM trips": {"Shelly gen 2", func(h *home) {
		h.relay = h.curl("RELAY", firmware.Shelly2(h.t, h.mqtt, "shellyplus1pm-a1b2c3")).Relays[0]
		h.heat(h.actuatorWith("shellyplus1-", "shellyplus1pm-")...)
		h.overload()
	}},
	"the second of Tasmota's relays": {"Tasmota", func(h *home) {
		h.relay = firmware.Tasmota(h.t, h.mqtt, "dual", 2).Relays[1]
		h.heat(h.actuatorWith("plug/POWER", "dual/POWER2")...)
		h.warm()
		h.awaitIdle()
	}},
	"a Tasmota plug with its name first, POWER1 and a retained state": {"Tasmota", func(h *home) {
		h.relay.SetUp("Backlog SetOption26 1; PowerRetain 1; FullTopic %topic%/%prefix%/")
		h.heat(h.actuatorWith("cmnd/plug/POWER", "plug/cmnd/POWER1", "stat/plug/POWER", "plug/stat/POWER1")...)
		stories["it is unplugged"](h)
	}},
	"Zigbee2MQTT does not say that a plug is missing": {"Zigbee2MQTT", func(h *home) {
		h.bridge.SetUp("availability: {enabled: false}")
		h.heat(h.actuator()...)
		h.relay.Unplug()
		h.awaitFault("is it connected?")
		h.relay.PlugIn()
		h.awaitHeating()
	}},
	"Zigbee2MQTT itself is lost": {"Zigbee2MQTT", func(h *home) {
		h.heat(h.actuator()...)
		h.bridge.Unplug()
		h.bridge.TimeOut()
		h.awaitFault("bridge/state")
		h.relay.Advance(relayTimeout)
		h.bridge.PlugIn() // and says from its cache that the plug is on
		h.awaitHeating()
	}},
	"a Tasmota plug with the factory's settings comes up on": {"Tasmota", func(h *home) {
		h.relay = firmware.Tasmota(h.t, h.mqtt, "new", 1).Relays[0]
		h.heat(h.actuatorWith("/plug/", "/new/")...)
		h.comeUpOn()
	}},
	"a Zigbee plug with the factory's settings comes up on": {"Zigbee2MQTT", func(h *home) {
		h.relay = h.bridge.Plug("new").Relays[0]
		h.heat(h.actuatorWith("/plug", "/new")...)
		h.comeUpOn()
	}},
	"the second channel of a Zigbee relay": {"Zigbee2MQTT", func(h *home) {
		h.relay = h.bridge.Plug("dual", "l1", "l2").Relays[1]
		h.heat(h.actuatorWith("/plug", "/dual", `"state"`, `"state_l2"`)...)
		h.warm()
		h.awaitIdle()
	}},
}

func (h *home) overload() {
	h.t.Helper()
	faults := roletest.Watch(h.t, h.broker.Client(client.Config{}), "fault/"+h.room)
	h.relay.Overload()
	if fault := faults.Next().Payload; !strings.Contains(string(fault), "overpower") {
		h.t.Errorf("the fault is %q", fault)
	}
	h.awaitHeating()
}

// comeUpOn has the heating end while the relay has no power.
func (h *home) comeUpOn() {
	h.t.Helper()
	h.relay.Unplug()
	h.warm()
	h.awaitFault("")
	before := h.relay.Switches()
	h.relay.PlugIn()
	h.awaitIdle()
	if n := h.relay.Switches() - before; n != 2 {
		h.t.Errorf("the relay switched %d times, want on and off", n)
	}
}

func TestVariants(t *testing.T) {
	together(t, variants, func(t *testing.T, _ string, v variant) {
		h := newHome(t, v.heading)
		families[v.heading](h)
		v.story(h)
	})
}
