package find

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// RequestTopic is heard by every Shelly that takes commands over MQTT.
const RequestTopic = "shellies/command"

// Requests make Shellies say what they are and report their state. None switches anything.
var Requests = []string{"announce", "update", "status_update"}

var (
	shellyTopic     = regexp.MustCompile(`^(.+?)/(online|announce|status|status/[a-z]+:\d+|events/rpc)$`)
	shellyComponent = regexp.MustCompile(`^(?:switch:|temperature:|relay/|ext_temperature/)\d{1,3}$|^sensor/temperature$`)

	// These match a default id, or a model as the first generation announces it.
	shellyLater       = regexp.MustCompile(`(?i)^shelly(plus|pro|\w+(mini|g\d)-)`)
	shellyOneRelay    = regexp.MustCompile(`(?i)^(shelly(plus|pro)?(1|1l|1pm|plug[-\w]*)(mini)?(g\d)?-[0-9a-f]{6,12}|SHSW-(1|L|PM)|SHPLG.*)$`)
	shellyThermometer = regexp.MustCompile(`(?i)^(shelly(plus)?ht(g\d)?-[0-9a-f]{6,12}|SHHT-1)$`)
)

// A shelly is what was heard under one prefix.
type shelly struct {
	Device
	model      string
	components map[string]message // switch:0 or relay/0, and so on
	notified   bool               // in an RPC notification, which a new device sends by default
	published  bool               // on a component's own topic
}

// shellyPart keeps apart the devices that announce themselves on one topic, and
// notifications about different components.
func shellyPart(topic string, payload []byte) string {
	switch {
	case topic == "shellies/announce":
		return parseObject(payload).text("id")
	case strings.HasSuffix(topic, "/events/rpc"):
		return strings.Join(slices.Sorted(maps.Keys(parseObject(parseObject(payload).raw("params")))), " ")
	}
	return ""
}

// shellyLevel splits a topic that may be a Shelly's into its prefix and the rest.
func shellyLevel(from source, payload []byte) (prefix, rest string) {
	if from.topic == "shellies/announce" {
		if parseObject(payload).text("gen") != "" { // it also announces under its own prefix
			return "", ""
		}
		return "shellies/" + from.part, "announce"
	}
	if d := identify(from.topic); d.Family == Shelly1 || d.Family == Shelly2 {
		return d.id, from.topic[len(d.id)+1:]
	}
	if parts := shellyTopic.FindStringSubmatch(from.topic); parts != nil {
		return parts[1], parts[2]
	}
	return "", ""
}

func (s *survey) shelly() {
	devices := map[string]*shelly{}
	for _, from := range s.sources {
		prefix, rest := shellyLevel(from, s.heard[from].payload)
		if prefix == "" || s.isClaimed(from.topic) {
			continue
		}
		if devices[prefix] == nil {
			devices[prefix] = newShelly(prefix)
		}
		devices[prefix].hear(rest, s.heard[from])
	}
	for _, prefix := range slices.Sorted(maps.Keys(devices)) {
		switch d, online := devices[prefix], string(s.latest(prefix+"/online").payload); {
		case d.Family != Other:
			s.addShelly(d)
		case online == "true" || online == "false":
			s.addOther(d.Device, "it may be a Shelly, which reports only a change: toggle it while find listens, or add --ask")
		}
	}
}

func newShelly(prefix string) *shelly {
	name := prefix[strings.LastIndex(prefix, "/")+1:]
	d := &shelly{
		Device: Device{Family: Other, Name: name, id: prefix, availability: []string{prefix + "/online"}},
		model:  name, components: map[string]message{},
	}
	if shellyLater.MatchString(name) {
		d.Family = Shelly2
	} else if prefix == "shellies/"+name {
		d.Family = Shelly1
	}
	return d
}

func (d *shelly) hear(rest string, m message) {
	report := parseObject(m.payload)
	switch component, isStatus := strings.CutPrefix(rest, "status/"); {
	case rest == "announce" && report.text("gen") != "":
		d.Family, d.model, d.Name = Shelly2, report.text("id"), cmp.Or(report.text("name"), d.Name)
	case rest == "announce":
		d.model = cmp.Or(report.text("model"), d.model)
	case rest == "status" && report.raw("switch:0", "temperature:0", "temperature:100") != nil:
		d.Family = Shelly2
		d.hearAll(report, m)
	case rest == "events/rpc" && report.raw("params") != nil:
		d.Family, d.notified = Shelly2, true
		d.hearAll(parseObject(report.raw("params")), m)
	case isStatus && strings.Contains(component, ":"):
		d.Family, d.published = Shelly2, true
		d.hearOne(component, m)
	case d.Family == Shelly1:
		d.hearOne(rest, m)
	}
}

func (d *shelly) hearAll(components object, m message) {
	for name, status := range components {
		if strings.HasPrefix(name, "switch:") && value(status, "output") == "" {
			d.hearOne(name, message{}) // a notification holds only what has changed, such as the power
		} else {
			d.hearOne(name, message{payload: status, order: m.order, age: m.age})
		}
	}
}

func (d *shelly) hearOne(name string, m message) {
	d.battery = d.battery || name == "devicepower:0" || name == "sensor/temperature"
	if shellyComponent.MatchString(name) && m.order >= d.components[name].order {
		d.components[name] = m
	}
}

func (s *survey) addShelly(d *shelly) {
	s.claimed[d.id+"/"] = true
	relay, thermometer := "relay/0", "sensor/temperature"
	if d.Family == Shelly2 {
		relay, thermometer = "switch:0", "temperature:0"
	}
	// A model whose parts are known need not be waited for.
	if shellyOneRelay.MatchString(d.model) {
		d.hearOne(relay, message{})
	} else if shellyThermometer.MatchString(d.model) {
		d.hearOne(thermometer, message{})
		d.battery = true
	}
	if d.Family == Shelly2 && !d.published {
		d.Note = `check that "Generic status update over MQTT" is on in its settings, and for a relay "MQTT Control" too`
	}
	if len(d.components) == 0 {
		s.addOther(d.Device, "it has not reported a relay or a temperature: toggle or wake it while find listens, listen longer, or add --ask")
	}
	var relays, sensors []string
	for _, name := range slices.Sorted(maps.Keys(d.components)) {
		if strings.Contains(name, "temperature") {
			sensors = append(sensors, name)
		} else {
			relays = append(relays, name)
		}
	}
	if len(sensors) == 1 && len(relays) == 0 && d.notified && !d.published {
		// With no other temperature in them, its notifications will do as they are.
		sensor := Sensor{Device: d.Device, Topic: d.id + "/events/rpc", Format: thermostat.Format{Field: sensors[0] + ".tC"}}
		m := d.components[sensors[0]]
		sensor.Note, m.payload = "", fmt.Appendf(nil, `{%q:%s}`, sensors[0], m.payload)
		s.addSensor(sensor, m)
		return
	}
	for _, name := range sensors {
		s.addSensor(s.shellySensor(d, name, len(sensors) > 1), d.components[name])
	}
	for _, name := range relays {
		s.addRelay(d.relay(name, len(relays) > 1))
	}
}

func (d *shelly) relay(name string, several bool) Relay {
	r := Relay{Device: d.Device, On: "on", Off: "off", State: state(value(d.components[name].payload, "output"), "", "")}
	r.Topic, r.Feedback = d.id+"/"+name+"/command", d.id+"/"+name
	if strings.Contains(name, ":") {
		r.Topic, r.Feedback = d.id+"/command/"+name, d.id+"/status/"+name
	}
	if several {
		r.Part = name
	}
	return r
}

func (s *survey) shellySensor(d *shelly, name string, several bool) Sensor {
	sensor := Sensor{Device: d.Device, Topic: d.id + "/" + name}
	if several {
		sensor.Part = name
	}
	if strings.Contains(name, ":") {
		sensor.Topic = d.id + "/status/" + name
	}
	if name != "sensor/temperature" {
		return sensor
	}
	// This one is in the unit that the device is set to, which only its info states.
	unit, _ := thermostat.ParseUnit(value(parseObject(s.latest(d.id+"/info").payload).raw("tmp"), "units"))
	if unit == "" {
		sensor.Note = "it does not state its unit: check that unit, C or F, is what the device is set to"
		if number, err := (thermostat.Format{}).Parse(d.components[name].reading); err == nil && number > hottestRoom {
			unit = thermostat.Fahrenheit
		}
	}
	sensor.Format.Unit = cmp.Or(unit, thermostat.Celsius)
	return sensor
}
