package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

const patience = 30 * time.Second

// start runs the program until it is ready, and returns its output and its log together.
func start(t *testing.T, args ...string) *bufio.Scanner {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	cmd, exit := newCommand(), make(chan int, 1)
	cmd.SetOut(writer)
	cmd.SetErr(writer)
	go func() {
		defer writer.Close()
		exit <- config.Execute(ctx, cmd, args)
	}()
	t.Cleanup(func() {
		defer reader.Close()
		cancel()
		if code := <-exit; code != 0 {
			t.Errorf("exit code %d", code)
		}
	})
	lines := bufio.NewScanner(reader)
	for lines.Scan() && !strings.Contains(lines.Text(), "ready") {
		t.Log(lines.Text())
	}
	return lines
}

// Each payload is 21.4 °C in the given room, or is nobody's if there is none.
var deviceMessages = map[string][]struct{ topic, payload, room, command string }{
	"tasmota.yaml": {
		{"tele/kitchen/SENSOR", `{"Time":"2026-03-02T08:15:00","AM2301":{"Temperature":70.5,"DewPoint":50.1},"TempUnit":"F"}`, "kitchen", "continue_as_normal"},
		{"tele/probes/SENSOR", `{"DS18B20-1":{"Id":"01","Temperature":5},"DS18B20-2":{"Id":"02","Temperature":21.4},"TempUnit":"C"}`, "cellar", "lower_temperature"},
	},
	"esphome.yaml": {
		{"study/sensor/humidity/state", "48", "", ""},
		{"study/sensor/temperature/state", "21.4", "study", "continue_as_normal"},
	},
	"shelly-gen1.yaml": {{"shellies/shellyht-A1B2C3/sensor/temperature", "70.52", "garage", "continue_as_normal"}},
	"shelly-gen2.yaml": {{"shellyplusht-a1b2c3/status/temperature:0", `{"id":0,"tC":21.4,"tF":70.5}`, "bedroom", "continue_as_normal"}},
	"zigbee2mqtt.yaml": {
		{"zigbee2mqtt/bathroom sensor", `{"humidity":48.2,"temperature":21.4}`, "bathroom", "continue_as_normal"},
		{"zigbee2mqtt/hall sensor", `{"device_temperature":31,"linkquality":96,"temperature":21.4}`, "hall", "continue_as_normal"},
	},
	"rtl_433.yaml": {
		{"rtl_433/pi/events", `{"model":"Nexus-TH","id":12,"temperature_C":-3}`, "", ""},
		{"rtl_433/pi/events", `{"model":"Toyota","type":"TPMS","id":77,"temperature_C":40}`, "", ""},
		{"rtl_433/pi/events", `{"model":"Nexus-TH","id":77,"temperature_C":21.4}`, "greenhouse", "continue_as_normal"},
		{"rtl_433/pi/events", `{"model":"Acurite-Tower","id":1234,"temperature_F":70.5}`, "shed", "continue_as_normal"},
	},
	"senml.yaml": {
		{"senml/lab7", `[{"bn":"lab7:","n":"hum","u":"%RH","v":48},{"n":"temp","u":"Cel","v":21.4}]`, "lab7", "continue_as_normal"},
		{"senml/lab8", `[{"bn":"lab8:","bu":"Cel","n":"water","v":55},{"n":"air","v":21.4}]`, "lab8", "continue_as_normal"},
	},
}

func TestEveryDeviceRecipe(t *testing.T) {
	folder := filepath.Join(testenv.Root(), "docs", "devices")
	files, err := os.ReadDir(folder)
	if err != nil || len(files) != len(deviceMessages) {
		t.Fatalf("%d settings files for %d families: %v", len(files), len(deviceMessages), err)
	}
	for file, messages := range deviceMessages {
		t.Run(file, func(t *testing.T) {
			b := testbroker.Start(t, broker.Config{})
			device, lines := b.Client(client.Config{}), start(t, "--broker", b.Addr, "--config", filepath.Join(folder, file))
			for _, m := range messages {
				if err := device.Publish(t.Context(), m.topic, []byte(m.payload)); err != nil {
					t.Fatal(err)
				}
				if m.room == "" {
					continue
				}
				var got struct {
					Room, Command string
					Celsius       float64
				}
				for lines.Scan() && json.Unmarshal(lines.Bytes(), &got) != nil {
					t.Log(lines.Text())
				}
				if got.Room != m.room || got.Command != m.command || math.Abs(got.Celsius-21.4) > 0.02 {
					t.Errorf("%s gave %s", m.payload, lines.Text())
				}
			}
		})
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for settings, want := range map[string]string{
		"low: 31":                               "band 31 to 30: low must not be above high",
		"low: warm":                             "such as 21.5 or 70F",
		"stale: 0s":                             "stale 0s: want a duration above zero",
		"renew: -1s":                            "renew -1s",
		"hysteresis: -1":                        "hysteresis -1",
		"{fahrenheit: yes, low: 68, high: 75}":  "write 68F or 68C",
		"rooms: [{name: a, unit: F, high: 75}]": `room "a": a band's end of 75`,
		"rooms: [{topic: t}]":                   "rooms[0]: the room has no name",
		"rooms: [{name: a}, {name: a}]":         "listed twice",
		"rooms: [{name: a, feild: t}]":          "rooms[0].feild",
		"rooms: [{name: a, unit: R}]":           `unknown unit "R"`,
		"rooms: [{name: a, match: id}]":         "write FIELD=VALUE",
		"rooms: [{name: a, stale: 0s}]":         `room "a": stale 0s`,
		"rooms: [{name: a, topic: a/#/b}]":      "# must be the last level",
		"rooms: [{name: a, topic: +/a}]":        "the room's own command/a",
	} {
		file := filepath.Join(t.TempDir(), "rooms.yaml")
		if err := os.WriteFile(file, []byte(settings), 0o600); err != nil {
			t.Fatal(err)
		}
		var stderr strings.Builder
		cmd := newCommand()
		cmd.SetOut(io.Discard)
		cmd.SetErr(&stderr)
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		code := config.Execute(ended, cmd, []string{"--broker", testbroker.Start(t, broker.Config{}).Addr, "--config", file})
		if code != 2 || !strings.Contains(stderr.String(), want) || strings.Count(stderr.String(), "\n") != 1 {
			t.Errorf("%s: exit code %d with %q, want %q", settings, code, stderr.String(), want)
		}
	}
}
