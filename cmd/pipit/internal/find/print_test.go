package find

import (
	"encoding/json"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/dashboard"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

var awkward = []string{
	"plain", "two words", "it's", `"quoted"`, "$(echo no)", "`echo no`", "$HOME", "a;b|c&d>e", `back\'slash\`, "-rf", "--room", "#", "a #b", "a: b",
	"no", "null", "~", "007", "1e3", "0x1F", "=x", "*", "!!", "{a,b}", "%s%d", "line\nbreak", "\r", "\t", "\x1b[2J", "\x7f",
	"\u0085", "\u00a0", "\u2028", "\u202e", "\ufeff", "\uffff", "\ufffd", "Küche 🔥", "\xff\xfe",
}

func TestAShellReadsEachWordBack(t *testing.T) {
	line := `printf '%s\0'`
	for _, word := range awkward {
		line += " " + shellWord(word)
	}
	checkPrintable(t, line)
	out, err := exec.Command(testenv.Tool(t, "sh"), "-c", line).Output()
	if got := strings.Split(strings.TrimSuffix(string(out), "\x00"), "\x00"); err != nil || !slices.Equal(got, awkward) {
		t.Errorf("%s\ngave %q, %v", line, got, err)
	}
}

func checkPrintable(t *testing.T, text string) {
	t.Helper()
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
		t.Fatalf("not printable: %q", text)
	}
}

// checkOutput holds for any result: the programs accept it, and it reads back as it was.
func checkOutput(t *testing.T, r Result) {
	t.Helper()
	settings, commands := r.Settings(nil, true), r.Commands(nil)
	checkPrintable(t, settings+commands+r.Rooms()+r.Advice())
	var file struct{ Rooms []map[string]yaml.Node }
	if err := yaml.Unmarshal([]byte(settings), &file); err != nil || len(file.Rooms) != len(r.Sensors) {
		t.Fatalf("%d rooms for %d sensors, %v:\n%s", len(file.Rooms), len(r.Sensors), err, settings)
	}
	var config dashboard.Config
	for i, s := range r.Sensors {
		f := s.Format
		for key, want := range map[string]string{"name": s.Room, "topic": s.Topic, "field": f.Field, "match": f.Match, "probe": f.Probe} {
			if got := file.Rooms[i][key]; got.Value != want || want != "" && got.Tag != "!!str" {
				t.Fatalf("%s is %s %q, want %q", key, got.Tag, got.Value, want)
			}
		}
		config.Rooms = append(config.Rooms, dashboard.Room{Name: s.Room, Topic: s.Topic, Field: f.Field, Match: f.Match, Probe: f.Probe, Unit: string(f.Unit), Stale: s.Stale})
	}
	if err := config.Check(); err != nil {
		t.Fatalf("%v:\n%s", err, settings)
	}
	bare := slices.DeleteFunc(strings.Split(commands, "\n"), func(line string) bool { return line == "" || line[0] == '#' })
	if len(bare) != len(r.Relays) {
		t.Fatalf("%d lines for %d relays:\n%s", len(bare), len(r.Relays), commands)
	}
	for _, relay := range r.Relays {
		heater := actuator.Relay{Topic: relay.Topic, Feedback: relay.Feedback, Field: relay.Field, Availability: relay.Availability}
		c := actuator.Config{Room: relay.Room, On: relay.On, Off: relay.Off, Heater: heater}
		if err := c.Check(); err != nil || !usable(relay.Topic) {
			t.Fatalf("%s: %v", relay.Command(nil), err)
		}
	}
	records, err := r.JSON(nil)
	for line := range strings.Lines(string(records)) {
		if err != nil || !json.Valid([]byte(line)) {
			t.Fatalf("%q: %v", line, err)
		}
	}
}

func FuzzScript(f *testing.F) {
	for _, scene := range scenes {
		f.Add(scene.script)
	}
	f.Fuzz(func(t *testing.T, script string) { checkOutput(t, hear(lines(script))) })
}

func FuzzName(f *testing.F) {
	for _, name := range awkward {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		encoded, _ := json.Marshal(name)
		var finder Finder
		for topic, payload := range map[string]string{
			name + "/temperature":           "20",
			"stat/" + name + "/POWER":       "ON",
			"temperature/" + name:           "20",
			name + "/online":                "true",
			"tele/x/SENSOR":                 `{"A":{"Id":@,"Temperature":1},@:{"Temperature":2}}`,
			"rtl_433/x/events":              `{"model":@,"id":@,"temperature_C":1}`,
			"homeassistant/sensor/x/config": `{"name":@,"dev_cla":"temperature","stat_t":@,"dev":{"name":@,"sa":@}}`,
			"homeassistant/switch/x/config": `{"name":@,"cmd_t":@,"stat_t":"s","pl_on":@,"avty_t":@,"dev":{"name":@,"sa":@}}`,
			"tasmota/discovery/x/config":    tasmotaAnnouncement("", `,"t":@,"dn":@,"fn":[@],"rl":[1,1],"state":[@,"AN"]`),
			"zigbee2mqtt/bridge/devices":    strings.Replace(zigbeeList, `"twin"`, "@", 1),
		} {
			finder.Hear(topic, []byte(strings.ReplaceAll(payload, "@", string(encoded))), time.Hour)
		}
		checkOutput(t, finder.Result(Gaps{}))
	})
}
