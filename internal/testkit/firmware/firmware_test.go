package firmware

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// A bench is a broker, and a client that watches some of its topics.
type bench struct {
	t     *testing.T
	mqtt  string
	user  *client.Client
	heard *roletest.Watcher
}

func newBench(t *testing.T, filters ...string) *bench {
	t.Parallel()
	b := testbroker.Start(t, broker.Config{MQTT: testbroker.AnyPort})
	user := b.Client(client.Config{})
	return &bench{t, b.Addrs().MQTT, user, roletest.Watch(t, user, filters...)}
}

func (b *bench) send(topic string, payloads ...string) {
	b.t.Helper()
	for _, payload := range payloads {
		if err := b.user.Publish(b.t.Context(), topic, []byte(payload)); err != nil {
			b.t.Fatal(err)
		}
	}
}

// expect takes a part of each of the next messages, as "TOPIC PAYLOAD". So it shows a silence too.
func (b *bench) expect(parts ...string) {
	b.t.Helper()
	for _, part := range parts {
		m := b.heard.Next()
		if got := m.Topic + " " + string(m.Payload); !strings.Contains(got, part) {
			b.t.Fatalf("got %s, want %s", got, part)
		}
	}
}

func TestTasmotaAnswersEveryCommandUnderItsOwnName(t *testing.T) {
	b := newBench(t, "stat/plug/POWER", "stat/plug/POWER1", "stat/plug/WARNING", "tele/plug/LWT")
	plug := Tasmota(t, b.mqtt, "plug", 1)
	b.expect("LWT Online", "POWER OFF")
	b.send("cmnd/plug/POWER1", "on", "1", "")
	b.expect("POWER ON", "POWER ON", "POWER ON")
	plug.SetUp("SetOption26 1")
	plug.Unplug()
	plug.TimeOut()
	b.expect("LWT Offline")
	plug.PlugIn()
	b.expect("LWT Online", "POWER1 ON") // as it was, by the factory's setting
	plug.Relays[0].Overload()
	b.expect(`"MaxPowerReached"`, "POWER1 OFF")
}

func TestTasmotaRenumbersItsProbes(t *testing.T) {
	b := newBench(t, "tele/probes/SENSOR")
	probes := Tasmota(t, b.mqtt, "probes", 0, "0A", "0B").Sensors
	if silence := probes[1].Measure(12); silence != 5*time.Minute {
		t.Errorf("reported after %s", silence)
	}
	probes[0].Measure(math.NaN())
	b.expect(`"DS18B20-2":{"Id":"0B","Temperature":12.0}`, `"DS18B20":{"Id":"0B","Temperature":12.0}`)
}

func TestESPHomeReportsOnlyChangesAndRebootsWithoutAnAPIClient(t *testing.T) {
	b := newBench(t, "heater/switch/+/state")
	heater := ESPHome(t, b.mqtt, "esphome: {name: heater}\napi:\nswitch: [{name: Main Relay}]")
	b.send("heater/switch/main_relay/command", "OFF", "ON", "ON", "OFF", "ON")
	b.expect("OFF", "ON", "OFF", "ON")
	heater.Advance(15 * time.Minute)
	b.expect("OFF")
}

func TestShelly1ReportsOnATimerAndWhenAsked(t *testing.T) {
	b := newBench(t, "shellies/+/relay/0")
	relay := Shelly1(t, b.mqtt, "shelly1pm-A1").Relays[0]
	b.send("shellies/shelly1pm-A1/relay/0/command", "off", "on")
	b.send("shellies/shelly1pm-A1/command", "update")
	b.expect(" off", " on", " on")
	relay.Overload()
	relay.Advance(30 * time.Second)
	b.expect(" overpower", " overpower")
}

func TestShellyHTSleepsUntilAChange(t *testing.T) {
	b := newBench(t, "shellies/+/sensor/temperature")
	sensor := Shelly1(t, b.mqtt, "shellyht-A1").Sensors[0]
	if small, large := sensor.Measure(20.5), sensor.Measure(19); small != 12*time.Hour || large != 0 {
		t.Errorf("reported a small change after %s, and a large one after %s", small, large)
	}
	b.expect("21.00", "20.50", "19.00")
}

func TestShelly2ReportsChangesOnlyOnceToldTo(t *testing.T) {
	b := newBench(t, "+/status/switch:0")
	relay := Shelly2(t, b.mqtt, "shellyplus1pm-a1").Relays[0]
	relay.SetUp(`{"id":1,"method":"MQTT.SetConfig","params":{"config":{"status_ntf":true}}}`)
	b.send("shellyplus1pm-a1/command/switch:0", "on", "off", "on", "status_update")
	b.expect(`"output":true`)
	relay.SetUp(`{"id":1,"method":"Shelly.Reboot"}`)
	b.send("shellyplus1pm-a1/command/switch:0", "off", "on")
	b.expect(`"output":false`, `"output":true`)
	relay.Overload()
	b.expect(`"errors":["overpower"]`)
}

func TestZigbeeTimedOnIsNotAnsweredAndWaitsAfterAnOff(t *testing.T) {
	b := newBench(t, "zigbee2mqtt/relay")
	relay := Zigbee2MQTT(t, b.mqtt).Plug("relay", "l1", "l2").Relays[1]
	const timed, on, off = `{"state":"ON","on_time":60,"off_wait_time":30}`, `"state_l1":"OFF","state_l2":"ON"`, `"state_l2":"OFF"`
	b.send("zigbee2mqtt/relay/l2/set", timed, timed, "OFF", timed)
	b.send("zigbee2mqtt/relay/get", `{"state_l2":""}`)
	b.expect(on, off, off, off) // the plug's two reports, the bridge's answer to OFF, and that to the question
	relay.Advance(30 * time.Second)
	b.send("zigbee2mqtt/relay/l2/set", timed)
	b.expect(on)
	relay.Advance(time.Minute)
	b.expect(off)
}

func TestRTL433PublishesEachReceptionTwice(t *testing.T) {
	b := newBench(t, "rtl_433/pi/events", "rtl_433/pi/devices/+/+/+/temperature_F")
	RTL433(t, b.mqtt, "pi").Sensor(Transmitter{Model: "Ambientweather-F007TH", Channel: "1", ID: 45, Fahrenheit: true}).Sensors[0].Measure(19)
	b.expect(`"id":45,"channel":1,"battery_ok":1,"temperature_F":66.2`, "Ambientweather-F007TH/1/45/temperature_F 66.2")
}

func TestEveryAnnouncementIsJSON(t *testing.T) {
	b := newBench(t, "tasmota/discovery/#", "homeassistant/#", "shellies/announce", "zigbee2mqtt/bridge/devices", "rtl_433/+/events", "senml/#")
	Tasmota(t, b.mqtt, "kitchen", 2, AM2301, "0A")
	ESPHome(t, b.mqtt, "esphome: {name: study}\nswitch: [{name: relay}]\nsensor: [{name: chip, platform: internal_temperature}]")
	bridge := Zigbee2MQTT(t, b.mqtt)
	bridge.Plug(`a "plug"`, "l1")
	bridge.Sensor("hall")
	RTL433(t, b.mqtt, "pi").Sensor(Transmitter{Model: "Acurite-Tower", Channel: "A", ID: 1234}).Sensors[0].Measure(4)
	SenML(t, b.mqtt, "senml/lab", "air").Sensors[0].Measure(4)
	Shelly2(t, b.mqtt, "shellyplus1-a1")
	b.send("shellies/command", "announce")
	Shelly1(t, b.mqtt, "shelly1-A1")
	for range 11 {
		if m := b.heard.Next(); !json.Valid(m.Payload) {
			t.Errorf("%s %s", m.Topic, m.Payload)
		}
	}
}

func TestADeviceReturnsToARestartedBroker(t *testing.T) {
	t.Parallel()
	b := testbroker.Start(t, broker.Config{MQTT: testbroker.AnyPort})
	relay := Tasmota(t, b.Addrs().MQTT, "plug", 1).Relays[0]
	b.Restart()
	relay.AwaitConnected()
	if err := b.Client(client.Config{}).Publish(t.Context(), "cmnd/plug/POWER", []byte("ON")); err != nil {
		t.Fatal(err)
	}
	relay.Await(true)
}
