package firmware

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
)

// espConfig is as much of ESPHome's YAML as the fake knows.
type espConfig struct {
	ESPHome struct{ Name string }
	API     yaml.Node // an empty one counts
	MQTT    struct {
		Broker       string
		CleanSession bool `yaml:"clean_session"`
		OnMessage    []struct {
			Topic, Payload string
			Then           []espAction
		} `yaml:"on_message"`
	}
	Switch []struct {
		Platform, ID, Name, Pin string
		RestoreMode             string `yaml:"restore_mode"`
	}
	Sensor []struct{ Platform, Name string }
	Script []struct {
		ID, Mode string
		Then     []espAction
	}
}

type espAction struct {
	Delay   time.Duration
	Execute string `yaml:"script.execute"`
	TurnOff string `yaml:"switch.turn_off"`
}

type esphome struct {
	*Device
	config     espConfig
	node       string
	apiTimeout time.Duration
}

// ESPHome starts a device that was built from the YAML, whatever broker that names. Each entry
// under sensor is a thermometer, and the platform internal_temperature is the chip's.
func ESPHome(t testing.TB, broker, source string) *Device {
	t.Helper()
	d := &esphome{Device: newDevice(t)}
	if err := d.build(source); err != nil {
		t.Fatalf("ESPHome's YAML: %v", err)
	}
	d.clientID, d.persistent = d.node+"-"+strings.ToLower(mac(d.node)), !d.config.MQTT.CleanSession
	d.will = func() (string, string, bool) { return d.node + "/status", "offline", true }
	d.boot, d.greet, d.receive = d.restore, d.announce, d.dispatch
	return d.start(broker)
}

func (d *esphome) build(source string) error {
	decoder := yaml.NewDecoder(strings.NewReader(source))
	decoder.KnownFields(true)
	if err := decoder.Decode(&d.config); err != nil {
		return err
	}
	d.node = d.config.ESPHome.Name
	for _, entry := range d.config.Switch {
		r := d.addRelay(objectID(entry.Name))
		r.turn = func(on bool) {
			if r.drive(on) { // a repeated command gets no answer
				d.retain(d.path("switch", r.id, "state"), r.word())
			}
		}
	}
	for _, entry := range d.config.Sensor {
		if s := d.addSensor(objectID(entry.Name), 0); entry.Platform == "internal_temperature" {
			s.celsius = chipCelsius
		}
	}
	if d.config.API.IsZero() {
		return nil
	}
	api := struct {
		RebootTimeout time.Duration `yaml:"reboot_timeout"`
	}{15 * time.Minute}
	err := d.config.API.Decode(&api)
	d.apiTimeout = api.RebootTimeout
	return err
}

var notInObjectID = regexp.MustCompile(`[^a-z0-9_-]`)

func objectID(name string) string { return notInObjectID.ReplaceAllString(strings.ToLower(name), "_") }

func (d *esphome) path(kind, id, last string) string {
	return d.node + "/" + kind + "/" + id + "/" + last
}

func (d *esphome) restore() {
	for i, r := range d.Relays {
		mode := d.config.Switch[i].RestoreMode
		r.drive(mode == "ALWAYS_ON" || strings.HasPrefix(mode, "RESTORE_DEFAULT") && r.saved)
	}
	d.every(reportTimer, time.Minute, d.report)
	if d.apiTimeout > 0 {
		d.after("api", d.apiTimeout, d.restart) // no Home Assistant ever connects
	}
}

func (d *esphome) announce() {
	for _, trigger := range d.config.MQTT.OnMessage {
		d.subscribe(trigger.Topic)
	}
	for _, r := range d.Relays {
		d.subscribe(d.path("switch", r.id, "command"))
	}
	d.retain(d.node+"/status", "online")
	for i, r := range d.Relays {
		d.discovery("switch", r.id, d.config.Switch[i].Name, `"cmd_t":`+quote(d.path("switch", r.id, "command")))
		d.retain(d.path("switch", r.id, "state"), r.word())
	}
	for i, s := range d.Sensors {
		keys := `"dev_cla":"temperature","unit_of_meas":"°C","stat_cla":"measurement"`
		if d.config.Sensor[i].Platform == "internal_temperature" {
			keys += `,"ent_cat":"diagnostic"`
		}
		d.discovery("sensor", s.id, d.config.Sensor[i].Name, keys)
	}
	d.report()
}

func (d *esphome) discovery(kind, id, name, keys string) {
	d.retain("homeassistant/"+kind+"/"+d.node+"/"+id+"/config", fmt.Sprintf(
		`{%s,"name":%s,"stat_t":%s,"avty_t":%s,"uniq_id":%q,"dev":{"ids":%[6]q,"name":%s,"sw":"2024.10.2","mdl":"esp32dev","mf":"Espressif","cns":[["mac",%[6]q]]}}`,
		keys, quote(name), quote(d.path(kind, id, "state")), quote(d.node+"/status"), "ESP"+kind+id, strings.ToLower(mac(d.node)), quote(d.node)))
}

func (d *esphome) report() {
	for _, s := range d.Sensors {
		d.retain(d.path("sensor", s.id, "state"), strings.ToLower(fmt.Sprintf("%.1f", s.celsius))) // "nan" if it failed
	}
}

func (d *esphome) dispatch(topic, payload string) {
	for _, trigger := range d.config.MQTT.OnMessage {
		if topic == trigger.Topic && payload == cmp.Or(trigger.Payload, payload) {
			d.run("on_message "+topic, trigger.Then)
		}
	}
	for _, r := range d.Relays {
		if topic == d.path("switch", r.id, "command") {
			r.obey(strings.ToLower(payload))
		}
	}
}

// run waits out a delay on the timer of the given name.
func (d *esphome) run(name string, actions []espAction) {
	for i, action := range actions {
		if action.Delay > 0 {
			d.after(name, action.Delay, func() { d.run(name, actions[i+1:]) })
			return
		}
		for _, script := range d.config.Script {
			// By default a script that is running is left alone.
			if timer := "script " + script.ID; script.ID == action.Execute && (script.Mode == "restart" || d.left(timer) == 0) {
				d.run(timer, script.Then)
			}
		}
		for j, entry := range d.config.Switch {
			if action.TurnOff != "" && action.TurnOff == entry.ID {
				d.Relays[j].turn(false)
			}
		}
	}
}
