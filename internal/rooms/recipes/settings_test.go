//go:build unix

package recipes_test

import (
	"cmp"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
)

// longStale is where the page begins to ask for --max-run.
const longStale = 15 * time.Minute

type roomSettings struct {
	Name, Mode, Low string
	Hysteresis      float64
	Stale           time.Duration

	low float64
}

// settings returns the rooms of the family's file by name, with the file's defaults filled in.
func (s section) settings() map[string]roomSettings {
	var file struct {
		Defaults roomSettings `yaml:",inline"`
		Rooms    []roomSettings
	}
	if err := yaml.Unmarshal([]byte(read(s.t, s.settingsFile())), &file); err != nil {
		s.t.Fatal(err)
	}
	rooms := map[string]roomSettings{}
	for _, r := range file.Rooms {
		r.Hysteresis, r.Stale = cmp.Or(r.Hysteresis, file.Defaults.Hysteresis), cmp.Or(r.Stale, file.Defaults.Stale)
		number, fahrenheit := strings.CutSuffix(cmp.Or(r.Low, file.Defaults.Low), "F")
		var err error
		if r.low, err = strconv.ParseFloat(number, 64); err != nil {
			s.t.Fatal(err)
		} else if fahrenheit {
			r.low = (r.low - 32) / 1.8
		}
		rooms[r.Name] = r
	}
	return rooms
}

func TestEveryRecipeProtectsTheEquipment(t *testing.T) {
	if files, err := os.ReadDir(filepath.Join(docs, "devices")); len(files) != len(families) {
		t.Errorf("%d settings files for %d families: %v", len(files), len(families), err)
	}
	for heading := range families {
		s := readSection(t, heading)
		actuator := s.actuator()
		if flag(actuator, "--min-on") == "" {
			t.Errorf("%s: no --min-on", heading)
		}
		for name, room := range s.settings() {
			if room.Hysteresis == 0 || room.Mode != "heat" {
				t.Errorf("%s: %s needs a hysteresis, and the mode heat", heading, name)
			}
			if room.Stale > longStale && flag(actuator, "--max-run") == "" {
				t.Errorf("%s: %s is stale only after %s, and has no --max-run", heading, name, room.Stale)
			}
		}
	}
}

// expectReading waits for the dashboard to print the room's reading. Only the 21 °C at which
// the fakes start may come before it, live or retained.
func (h *home) expectReading(room string, celsius float64) {
	h.t.Helper()
	for {
		var got struct {
			Room, Fault string
			Celsius     float64
		}
		line := h.readings.Through(h.t, "\n")
		if err := json.Unmarshal([]byte(line), &got); err != nil {
			h.t.Fatal(line, err)
		}
		near := func(want float64) bool { return math.Abs(got.Celsius-want) < 0.06 }
		switch {
		case got.Room != room || strings.Contains(got.Fault, "retained"):
		case near(celsius):
			return
		case !near(21):
			h.t.Fatalf("got %s, want %g °C", line, celsius)
		}
	}
}

func TestEveryRoomFollowsItsOwnSensorAndOutlastsItsSilence(t *testing.T) {
	together(t, families, func(t *testing.T, heading string, install func(*home)) {
		h := newHome(t, heading)
		install(h)
		h.startDashboard()
		for name, room := range h.settings() {
			for _, stranger := range h.strangers {
				stranger.Measure(17)
			}
			h.sensors[name].Measure(23.4)
			h.expectReading(name, 23.4)
			if silence := h.sensors[name].Measure(23.4); room.Stale <= 2*silence {
				t.Errorf("%s is stale after %s, but its sensor reports every %s", name, room.Stale, silence)
			}
		}
	})
}

func TestATasmotaRoomKeepsItsProbeWhenAnotherFails(t *testing.T) {
	t.Parallel()
	h := newHome(t, "Tasmota")
	families[h.heading](h)
	h.startDashboard()
	probes := h.sensors["cellar"].Sensors
	probes[0].Measure(math.NaN())
	probes[1].Measure(16)
	h.expectReading("cellar", 16)
}
