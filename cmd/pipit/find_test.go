package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/firmware"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

// A house is a broker with an MQTT listener, and a client of the test's.
type house struct {
	*testbroker.Broker
	t    *testing.T
	mqtt string
	user *client.Client
}

func newHouse(t *testing.T) *house {
	b := testbroker.Start(t, broker.Config{MQTT: testbroker.AnyPort})
	return &house{b, t, b.Addrs().MQTT, b.Client(client.Config{Window: 64})}
}

func (h *house) retain(topic, payload string) {
	h.t.Helper()
	must(h.t, h.user.Publish(h.t.Context(), topic, []byte(payload), client.Retain()))
}

func (h *house) find(args ...string) *process {
	return pipit(h.t, h.Addr, append([]string{"find", "--duration", "100ms"}, args...)...)
}

// paste runs the line of a terminal that has the text, in a shell.
func paste(t *testing.T, terminal, text string) *process {
	t.Helper()
	line := regexp.MustCompile(`(?m)^pipit-actuator .*` + regexp.QuoteMeta(text) + `.*$`).FindString(terminal)
	if line == "" {
		t.Fatalf("no line has %q in:\n%s", text, terminal)
	}
	p := program(t, "pipit-actuator")
	p.Path, p.Args, p.Dir = testenv.Tool(t, "sh"), []string{"sh", "-c", "exec " + line}, t.TempDir()
	p.Env = append(p.Env, "PATH="+testenv.Programs(t)+string(filepath.ListSeparator)+os.Getenv("PATH"))
	return p
}

func dashboardFor(t *testing.T, settings string) *process {
	t.Helper()
	return program(t, "pipit-dashboard", "--config", tempFile(t, "rooms.yaml", settings))
}

func mentions(t *testing.T, output string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(output, part) {
			t.Errorf("no %q in:\n%.4000s", part, output)
		}
	}
}

func TestFindLeadsANewUserToControlledRooms(t *testing.T) {
	h := newHouse(t)
	kitchen, freezer := firmware.Tasmota(t, h.mqtt, "kitchen", 1, "0316A2795CFF"), firmware.Tasmota(t, h.mqtt, "freezer", 1)
	freezer.Relays[0].Press()
	study := firmware.ESPHome(t, h.mqtt, "esphome: {name: study}\nsensor: [{name: Temperature}, {name: Chip, platform: internal_temperature}]")
	heater := firmware.ESPHome(t, h.mqtt, "esphome: {name: study-heater}\nswitch: [{name: Relay}]")
	bridge := firmware.Zigbee2MQTT(t, h.mqtt)
	hall, plug := bridge.Sensor("Hall sensor"), bridge.Plug("Hall's $(touch x) plug", "l1", "l2")

	spy := h.Client(client.Config{})
	must(t, spy.Subscribe(t.Context(), "#"))
	found := h.find()
	settings := found.exits(0)
	must(t, h.user.Publish(t.Context(), "end", nil))
	for m := testbroker.Take(t, spy, 1)[0]; m.Topic != "end"; m = testbroker.Take(t, spy, 1)[0] {
		if !m.Retained {
			t.Errorf("while find ran, %s got %q", m.Topic, m.Payload)
		}
	}
	terminal := found.stderr.String()
	mentions(t, settings, "Found 3 sensors and 5 relays", "#   pipit-actuator --room kitchen ", "Backlog PulseTime1 160")
	mentions(t, terminal, "kitchen: Tasmota 'kitchen': 21 °C", "--room CHANGE-ME-3 --heat-topic cmnd/freezer/POWER")

	dashboardFor(t, settings).ready()
	paste(t, terminal, "--room kitchen").ready()
	paste(t, terminal, "--room study").ready()
	paste(t, strings.Replace(terminal, "CHANGE-ME-2", "hall", 1), "state_l2").ready()
	for sensor, relay := range map[*firmware.Sensor]*firmware.Relay{
		kitchen.Sensors[0]: kitchen.Relays[0], study.Sensors[0]: heater.Relays[0], hall.Sensors[0]: plug.Relays[1],
	} {
		sensor.Measure(17)
		relay.Await(true)
	}
	if !freezer.Relays[0].On() || freezer.Relays[0].Switches() != 1 || plug.Relays[0].Switches() != 0 {
		t.Error("a relay whose line was not run has been switched")
	}
}

func TestFindKnowsSilentShelliesByTheirIDs(t *testing.T) {
	h := newHouse(t)
	sensor, relay := firmware.Shelly2(t, h.mqtt, "shellyplusht-a1b2c3"), firmware.Shelly2(t, h.mqtt, "shellyplus1-a1b2c3")
	found := h.find()
	settings := found.exits(0)
	mentions(t, settings, "the only sensor and the only relay", "--max-run", `check that "Generic status update`)
	for _, device := range []*firmware.Device{sensor, relay} {
		device.SetUp(`{"id":1,"method":"MQTT.SetConfig","params":{"config":{"status_ntf":true}}}`)
		device.SetUp(`{"id":1,"method":"Shelly.Reboot"}`)
	}
	dashboardFor(t, settings).ready()
	paste(t, found.stderr.String(), "").ready()
	sensor.Sensors[0].Measure(17)
	relay.Relays[0].Await(true)
}

func TestFindAsksShelliesOnlyWhenToldTo(t *testing.T) {
	h := newHouse(t)
	mentions(t, h.find().exits(0), "Nothing was found")
	one, two := firmware.Shelly1(t, h.mqtt, "shellyswitch25-A1B2C3"), firmware.Shelly2(t, h.mqtt, "shellyplus2pm-a1b2c3")
	found := h.find()
	mentions(t, found.exits(0), "Found 0 sensors and 0 relays", "'shellyplus2pm-a1b2c3': it has not reported", "--ask")
	mentions(t, found.stderr.String(), "Also heard of")

	asking := h.find("--ask", "--duration", "2s")
	mentions(t, asking.exits(0), "Found 0 sensors and 4 relays", "shellyswitch25-A1B2C3/relay/1/command", "shellyplus2pm-a1b2c3/command/switch:1")
	for _, relay := range slices.Concat(one.Relays, two.Relays) {
		if relay.Switches() != 0 {
			t.Error("asking has switched a relay")
		}
	}
}

func TestFindPrintsWhatItHeardUntilInterrupted(t *testing.T) {
	h := newHouse(t)
	found := h.find("--duration", "0", "--json").ready()
	firmware.RTL433(t, h.mqtt, "pi").Sensor(firmware.Transmitter{Model: "Nexus-TH", Channel: "1", ID: 77}).Sensors[0].Measure(12)
	firmware.SenML(t, h.mqtt, "lab", "air").Sensors[0].Measure(13)
	h.find().exits(0) // which takes longer than the first needs to catch up

	var got []string
	for line := range strings.Lines(found.signal(os.Interrupt).exits(0)) {
		var sensor struct {
			Family  string
			Celsius float64
		}
		must(t, json.Unmarshal([]byte(line), &sensor))
		got = append(got, fmt.Sprint(sensor))
	}
	if want := []string{"{SenML 13}", "{rtl_433 12}"}; !slices.Equal(got, want) {
		t.Errorf("found %q, want %q", got, want)
	}
}

func TestFindKeepsNamesFromTheNetworkAsText(t *testing.T) {
	h := newHouse(t)
	for i, name := range []string{"no", "-x", "$(touch x)`touch y`", `a'b"c\d`, "a: b", "line\nbreak", "\x1b[2J\u2028\u0085"} {
		sensor, relay := name+"/t", name+"/do"
		quoted := func(s string) []byte { encoded, _ := json.Marshal(s); return encoded }
		device := fmt.Sprintf(`"name":%s,"dev":{"ids":"%d","name":%[1]s}`, quoted(name+" #"), i)
		h.retain("homeassistant/sensor/a/config", fmt.Sprintf(`{"dev_cla":"temperature","stat_t":%s,%s}`, quoted(sensor), device))
		h.retain("homeassistant/switch/a/config", fmt.Sprintf(`{"cmd_t":%s,"pl_on":%s,%s}`, quoted(relay), quoted(name), device))
		plug := h.Client(client.Config{})
		must(t, plug.Subscribe(t.Context(), relay))

		found := h.find("homeassistant/#")
		dashboard, actuator := dashboardFor(t, found.exits(0)).ready(), paste(t, found.stderr.String(), "").ready()
		must(t, h.user.Publish(t.Context(), sensor, []byte("10")))
		for string(testbroker.Take(t, plug, 1)[0].Payload) != name {
			continue // an off
		}
		dashboard.kill()
		actuator.kill()
		if made, _ := os.ReadDir(actuator.Dir); len(made) > 0 || strings.ContainsAny(found.stdout.String()+found.stderr.String(), "\x1b\u2028\u0085") {
			t.Errorf("%q did not stay text:\n%s", name, found.stdout)
		}
	}
}

func TestFindWithAUserWhoMayReadOnlySomeTopics(t *testing.T) {
	const password = "hunter2"
	users := filepath.Join(t.TempDir(), "users.conf")
	program(t, "pipit", "user", "add", "ann", "--users", users, "--password-stdin", "--subscribe", "stat/#").reading(password).exits(0)
	program(t, "pipit", "user", "add", "--anonymous", "--users", users, "--publish", "#").exits(0)
	address := startBroker(t, "--users", users)
	pipit(t, address, "pub", "--retain", "stat/plug/POWER", "ON").exits(0)
	pipit(t, address, "pub", "--retain", "hall/temperature", "20").exits(0)

	found := pipit(t, address, "find", "--duration", "100ms", "--ask", "--user", "ann", "--name", "finder")
	found.Env = append(found.Env, "PIPIT_PASSWORD="+password)
	all := found.exits(0) + found.stderr.String()
	mentions(t, all, "Found 0 sensors and 1 relay", "\nuser: ann\n", "--broker "+address+" --user ann\n", "could not ask")
	if strings.Contains(all, password) || strings.Contains(all, "finder") {
		t.Errorf("the password or the session's name is in:\n%s", all)
	}
	pipit(t, address, "find").fails(1, "#")
}

func TestFindCopesWithThousandsOfDevices(t *testing.T) {
	const devices = 5000
	h := newHouse(t)
	var list []string
	for i := range devices {
		list = append(list, fmt.Sprintf(`{"friendly_name":"room %d","definition":{"description":%q,"exposes":[{"property":"temperature","unit":"°C","access":1},`+
			`{"type":"switch","features":[{"property":"state","access":7,"value_on":"ON"}]}]}}`, i, strings.Repeat("x", 1000)))
		h.retain(fmt.Sprint("zigbee2mqtt/room ", i), `{"temperature":21,"state":"OFF"}`)
	}
	h.retain("zigbee2mqtt/bridge/devices", "["+strings.Join(list, ",")+"]")
	settings := h.find().exits(0)
	mentions(t, settings, "Found 5000 sensors and 5000 relays in 5001 messages", "A dashboard holds 4096 rooms")
	if lines := strings.Count(settings, "pipit-actuator --room room-"); lines != devices {
		t.Errorf("%d lines have a room", lines)
	}
	dashboardFor(t, settings).ready()
}

func TestFindNamesWhatIsWrong(t *testing.T) {
	nobody := silentAddress(t)
	pipit(t, nobody, "find", "--timeout", "200ms").fails(1, "no answer from "+nobody)
	pipit(t, nobody, "find", "--duration", "-1s").fails(2, "--duration -1s")
	pipit(t, nobody, "find", "a/#/b").fails(2, "must be the last level")
	pipit(t, nobody, "find", "$share/g/#").fails(2, "leave the group out")
}
