package find

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

func TestTheOutputFollowsTheRecipes(t *testing.T) {
	read := func(name string) string {
		content, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", name))
		if err != nil {
			t.Fatal(err)
		}
		return string(content)
	}
	const plug = "stat/plug/POWER = OFF"
	greenhousePlug := "tasmota/discovery/A/config = " + tasmotaAnnouncement("plug", `,"dn":"Greenhouse","rl":[1]`)
	page := regexp.MustCompile(`\s*\\\n\s*`).ReplaceAllString(read("devices.md"), " ")
	flag := regexp.MustCompile(`--[a-z-]+ \S+`)
	for file, recipe := range map[string]struct{ room, sensor, relay string }{
		"tasmota":     {"kitchen", `tele/kitchen/SENSOR = {"AM2301":{"Temperature":20}}`, plug},
		"esphome":     {"study", "study/sensor/temperature/state = 20", "heater/switch/relay/state = OFF"},
		"shelly-gen1": {"garage", "shellies/garage/sensor/temperature = 68", "shellies/shelly1-A1B2C3/relay/0 = off"},
		"shelly-gen2": {"bedroom", `bedroom/status/temperature:0 = {"tC":20}`, `shellyplus1-a1b2c3/status/switch:0 = {"output":false}`},
		"zigbee2mqtt": {"bathroom", `zigbee2mqtt/bathroom sensor = {"temperature":20}`, `zigbee2mqtt/plug = {"state":"OFF"}`},
		"rtl_433":     {"greenhouse", `rtl_433/pi/events = {"model":"Greenhouse","time":"x","temperature_C":20}`, greenhousePlug},
		"senml":       {"lab7", `lab7 = [{"n":"temp","u":"Cel","v":20}]`, plug},
	} {
		r := hear([]string{recipe.sensor, recipe.relay})
		for _, want := range regexp.MustCompile(`(?m)(stale|hysteresis|mode): .*\n`).FindAllString(read("devices/"+file+".yaml"), -1) {
			if got := r.Settings(nil, false); !strings.Contains(got, want) {
				t.Errorf("%s.yaml has %q, but find prints:\n%s", file, want, got)
			}
		}
		got, want := r.Relays[0].Command(nil), regexp.MustCompile(`pipit-actuator --room `+recipe.room+` .*`).FindString(page)
		for _, each := range flag.FindAllString(want+" "+got, -1) {
			if !strings.Contains(got, each) || !strings.Contains(want, each) {
				t.Errorf("%s: the page has\n%s\nbut find prints\n%s", file, want, got)
				break
			}
		}
	}
}
