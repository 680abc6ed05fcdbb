//go:build unix

package recipes_test

import (
	"github.com/pipit-iot/pipit/internal/testkit/firmware"
)

// families installs, for each heading, the devices of its recipe, and sets them up as the page says.
var families = map[string]func(*home){
	"Tasmota": func(h *home) {
		h.installTasmotaPlug()
		kitchen := firmware.Tasmota(h.t, h.mqtt, "kitchen", 0, firmware.AM2301)
		kitchen.SetUp("SetOption8 1") // °F
		h.sensors["kitchen"] = kitchen.Sensors[0]
		h.sensors["cellar"] = firmware.Tasmota(h.t, h.mqtt, "probes", 0, "01144B2C9DAA", "0316A2795CFF", "3C01D607E5B1").Sensors[1]
	},
	"ESPHome": func(h *home) {
		h.relay = firmware.ESPHome(h.t, h.mqtt, h.yaml()).Relays[0]
		h.sensors["study"] = firmware.ESPHome(h.t, h.mqtt, `
esphome: {name: study}
sensor: [{platform: dallas_temp, name: Temperature}, {platform: internal_temperature, name: Chip}]`).Sensors[0]
	},
	"Shelly gen 1": func(h *home) {
		h.relay = h.curl("RELAY", firmware.Shelly1(h.t, h.mqtt, "shelly1-A1B2C3")).Relays[0]
		h.sensors["garage"] = h.curl("SENSOR", firmware.Shelly1(h.t, h.mqtt, "shellyht-A1B2C3")).Sensors[0]
	},
	"Shelly gen 2": func(h *home) {
		h.relay = h.curl("RELAY", firmware.Shelly2(h.t, h.mqtt, "shellyplus1-a1b2c3")).Relays[0]
		h.sensors["bedroom"] = h.curl("SENSOR", firmware.Shelly2(h.t, h.mqtt, "shellyplusht-a1b2c3")).Sensors[0]
	},
	"Zigbee2MQTT": func(h *home) {
		h.bridge = firmware.Zigbee2MQTT(h.t, h.mqtt)
		h.bridge.SetUp(h.yaml())
		h.relay = h.bridge.Plug("plug").Relays[0]
		run(h.t, h.program(words(h.t, h.commands("pipit pub")[0])...))
		h.sensors["bathroom"] = h.bridge.Sensor("bathroom sensor").Sensors[0]
		h.sensors["hall"] = h.bridge.Sensor("hall sensor").Sensors[0]
	},
	"rtl_433": func(h *home) {
		h.installTasmotaPlug()
		receiver := firmware.RTL433(h.t, h.mqtt, "pi")
		receiver.SetUp(h.commands("rtl_433")[0])
		h.sensors["greenhouse"] = receiver.Sensor(firmware.Transmitter{Model: "Nexus-TH", Channel: "1", ID: 77}).Sensors[0]
		h.sensors["shed"] = receiver.Sensor(firmware.Transmitter{Model: "Acurite-Tower", Channel: "A", ID: 1234}).Sensors[0]
		h.strangers = append(h.strangers,
			receiver.Sensor(firmware.Transmitter{Model: "Nexus-TH", Channel: "1", ID: 12}).Sensors[0],
			receiver.Sensor(firmware.Transmitter{Model: "Acurite-Tower", Channel: "A", ID: 77}).Sensors[0])
	},
	"SenML": func(h *home) {
		h.installTasmotaPlug()
		h.sensors["lab7"] = firmware.SenML(h.t, h.mqtt, "senml/lab7", "temp").Sensors[0]
		h.sensors["lab8"] = firmware.SenML(h.t, h.mqtt, "senml/lab8", "water", "air").Sensors[1]
	},
}

func (h *home) installTasmotaPlug() {
	h.relay = firmware.Tasmota(h.t, h.mqtt, "plug", 1).Relays[0]
	h.relay.SetUp(readSection(h.t, "Tasmota").commands("Backlog")[0])
}
