package firmware

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"
)

var shelly1Models = map[string]struct {
	code    string
	relays  int
	metered bool
}{
	"shelly1": {"SHSW-1", 1, false}, "shelly1pm": {"SHSW-PM", 1, true}, "shellyplug-s": {"SHPLG-S", 1, true},
	"shellyswitch25": {"SHSW-25", 2, true}, "shellyht": {"SHHT-1", 0, false},
}

type shelly1 struct {
	*Device
	id, prefix, model string
	metered           bool
	outputs           []*shellyOutput
	unit              string
}

// Shelly1 starts a Shelly of the first generation. The id names its model, as in shelly1-A1B2C3: shelly1,
// shelly1pm, shellyplug-s, shellyswitch25, or shellyht on batteries. SetUp takes a URL under /settings.
func Shelly1(t testing.TB, broker, id string) *Device {
	t.Helper()
	model, known := shelly1Models[id[:max(0, strings.LastIndex(id, "-"))]]
	if !known {
		t.Fatalf("%q names no model of Shelly", id)
	}
	d := &shelly1{Device: newDevice(t), id: id, prefix: "shellies/" + id + "/", model: model.code, metered: model.metered}
	for range model.relays {
		d.outputs = append(d.outputs, d.addShellyOutput(d.metered, d.reportOutput))
	}
	if d.sleeps = model.relays == 0; d.sleeps {
		d.addSensor("", 1)
	}
	d.clientID = id
	d.will = func() (string, string, bool) { return d.prefix + "online", "false", false }
	d.boot, d.receive, d.configure = d.restore, d.dispatch, d.settings
	d.greet = func() {
		d.subscribe("shellies/command", d.prefix+"command", d.prefix+"relay/+/command")
		d.announce()
		d.report()
	}
	return d.start(broker)
}

func (d *shelly1) restore() {
	for _, o := range d.outputs {
		o.restore()
	}
	if d.sleeps {
		d.every(reportTimer, 12*time.Hour, d.wake)
		d.wake()
	} else {
		d.every(reportTimer, 30*time.Second, d.report)
	}
}

func (d *shelly1) settings(address string) error {
	u, err := url.Parse(address)
	if err != nil {
		return err
	}
	known := map[string]func(value string) error{
		"/settings?temperature_units": func(value string) error { d.unit = value; return oneOf(value, "C", "F") },
	}
	for _, o := range d.outputs {
		known["/settings/relay/"+o.id+"?auto_off"] = func(value string) (err error) {
			o.autoOff, err = time.ParseDuration(value + "s")
			return err
		}
		known["/settings/relay/"+o.id+"?default_state"] = func(value string) error {
			o.atBoot = value
			return oneOf(value, "off", "on", "last", "switch")
		}
	}
	for key, values := range u.Query() {
		set := known[u.Path+"?"+key]
		if set == nil {
			return fmt.Errorf("%s has no parameter %s", u.Path, key)
		}
		if err := set(values[0]); err != nil {
			return err
		}
	}
	return nil
}

func (d *shelly1) dispatch(topic, payload string) {
	for _, o := range d.outputs {
		if topic == d.prefix+"relay/"+o.id+"/command" {
			o.obey(payload)
			return
		}
	}
	switch payload {
	case "announce":
		d.announce()
	case "update":
		d.report()
	}
}

func (d *shelly1) announce() {
	d.publish(d.prefix+"online", "true")
	announcement := fmt.Sprintf(`{"id":%s,"model":%q,"mac":%q,"ip":"192.0.2.8","new_fw":false,"fw_ver":"20230913-112003/v1.14.0-gcb84623"}`,
		quote(d.id), d.model, mac(d.id))
	d.publish("shellies/announce", announcement)
	d.publish(d.prefix+"announce", announcement)
}

func (d *shelly1) report() {
	for _, o := range d.outputs {
		d.reportOutput(o)
	}
	if d.metered {
		d.publish(d.prefix+"temperature", fmt.Sprintf("%.2f", chipCelsius))
		d.publish(d.prefix+"temperature_f", fmt.Sprintf("%.2f", fahrenheit(chipCelsius)))
		d.publish(d.prefix+"overtemperature", "0")
	}
	for _, s := range d.Sensors {
		value := s.celsius
		if d.unit == "F" {
			value = fahrenheit(value)
		}
		d.publish(d.prefix+"sensor/temperature", fmt.Sprintf("%.2f", value))
		d.publish(d.prefix+"sensor/humidity", "48.0")
		d.publish(d.prefix+"sensor/battery", "87")
	}
}

func (d *shelly1) reportOutput(o *shellyOutput) {
	state := strings.ToLower(o.word())
	if o.overpower {
		state = "overpower"
	}
	d.publish(d.prefix+"relay/"+o.id, state)
}
