package firmware

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
)

// A Bridge is Zigbee2MQTT. It starts with no devices.
type Bridge struct {
	*Device
	paired       []*zigbeeDevice
	availability bool
}

type zigbeeDevice struct {
	*Device
	bridge                *Bridge
	name, exposes         string
	cache                 map[string]json.RawMessage // the bridge's, all of which is in each message
	atBoot                string
	offWait               time.Duration
	role, supply, product string
}

// Zigbee2MQTT starts a bridge. SetUp takes lines for its configuration.yaml, and restarts it.
func Zigbee2MQTT(t testing.TB, broker string) *Bridge {
	b := &Bridge{Device: newDevice(t)}
	b.clientID = "mqttjs_5e1f07c2"
	b.will = func() (string, string, bool) { return "zigbee2mqtt/bridge/state", `{"state":"offline"}`, true }
	started := false
	b.boot = func() { started = false }
	b.greet = func() {
		b.retain("zigbee2mqtt/bridge/state", `{"state":"online"}`)
		b.subscribe("zigbee2mqtt/#")
		if started {
			return // a broker that has lost the retained messages does not get them again
		}
		started = true
		b.announce()
		for _, d := range b.paired {
			d.available(true)
			d.update(nil) // from the cache, however old
		}
	}
	b.receive = func(topic, payload string) {
		for _, d := range b.paired {
			if rest, ok := strings.CutPrefix(topic, "zigbee2mqtt/"+d.name+"/"); ok && d.powered {
				d.dispatch(rest, payload)
			}
		}
	}
	b.configure = func(text string) error {
		var config struct{ Availability struct{ Enabled bool } }
		decoder := yaml.NewDecoder(strings.NewReader(text))
		decoder.KnownFields(true)
		err := decoder.Decode(&config)
		b.availability = config.Availability.Enabled
		b.restart()
		return err
	}
	b.start(broker)
	return b
}

func (b *Bridge) announce() {
	list := []string{`{"ieee_address":"0x00124b0000000001","type":"Coordinator","friendly_name":"Coordinator","supported":true,"disabled":false,"interview_completed":true}`}
	for _, d := range b.paired {
		list = append(list, fmt.Sprintf(`{"ieee_address":"0x0015%s","type":%q,"friendly_name":%s,"supported":true,"disabled":false,"interview_completed":true,`+
			`"power_source":%q,"definition":{"model":%q,"vendor":"Example","description":%[5]q,"exposes":[%s%s]}}`,
			strings.ToLower(mac(d.name)), d.role, quote(d.name), d.supply, d.product, d.exposes, numeric("linkquality", "lqi", 1, "diagnostic")))
	}
	b.retain("zigbee2mqtt/bridge/devices", "["+strings.Join(list, ",")+"]")
}

func numeric(name, unit string, access int, category string) string {
	if category != "" {
		category = `,"category":` + quote(category)
	}
	return fmt.Sprintf(`{"type":"numeric","name":%q,"property":%[1]q,"unit":%q,"access":%d%s}`, name, unit, access, category)
}

func (b *Bridge) newDevice(name, product, role, supply string) *zigbeeDevice {
	d := &zigbeeDevice{Device: behind(b.Device), bridge: b, name: name, product: product, role: role, supply: supply}
	d.cache = map[string]json.RawMessage{"linkquality": []byte("96"), "device_temperature": []byte("31")}
	d.exposes = numeric("device_temperature", "°C", 1, "diagnostic") + ","
	d.timeOut = func() { d.available(false) }
	return d
}

func (b *Bridge) pair(d *zigbeeDevice) *Device {
	d.do(func() {
		b.paired = append(b.paired, d)
		b.announce()
		d.powerOn()
	})
	return d.Device
}

// Sensor pairs a thermometer on batteries, which also reports its chip.
func (b *Bridge) Sensor(name string) *Device {
	d := b.newDevice(name, "Thermometer", "EndDevice", "Battery")
	d.exposes += numeric("battery", "%", 1, "diagnostic") + "," + numeric("temperature", "°C", 1, "") + "," + numeric("humidity", "%", 1, "") + ","
	s := d.addSensor("", 1)
	report := func() {
		d.update(map[string]string{"battery": "87", "humidity": "48.2", "temperature": fmt.Sprintf("%.2f", s.celsius)})
	}
	d.boot = func() {
		d.every(reportTimer, time.Hour, report)
		d.available(true)
		report()
	}
	return b.pair(d)
}

// Plug pairs a plug, or a relay with endpoints such as l1 and l2. It takes its settings on its set topic.
func (b *Bridge) Plug(name string, endpoints ...string) *Device {
	d := b.newDevice(name, "Plug", "Router", "Mains (single phase)")
	d.atBoot = "previous"
	if len(endpoints) == 0 {
		endpoints = []string{""}
	}
	for _, endpoint := range endpoints {
		r := d.addRelay(strings.TrimSuffix("state_"+endpoint, "_"))
		r.turn = func(on bool) { d.turn(r, on) }
		d.cache[r.id] = []byte(`"OFF"`)
		if endpoint != "" {
			endpoint = `"endpoint":` + quote(endpoint) + ","
		}
		d.exposes += fmt.Sprintf(`{"type":"switch",%s"features":[{"type":"binary",%[1]s"name":"state","property":%s,"access":7,`+
			`"value_on":"ON","value_off":"OFF","value_toggle":"TOGGLE"}]},`, endpoint, quote(r.id))
	}
	d.exposes += `{"type":"enum","name":"power_on_behavior","property":"power_on_behavior","access":7,"category":"config","values":["off","on","toggle","previous"]},`
	d.boot = func() {
		d.available(true)
		for _, r := range d.Relays {
			r.drive(map[string]bool{"on": true, "toggle": !r.saved, "previous": r.saved}[d.atBoot])
			if b.availability { // the bridge then asks a device that rejoins; the plug is assumed to say nothing
				d.report(r)
			}
		}
	}
	return b.pair(d)
}

func (d *zigbeeDevice) available(online bool) {
	if d.bridge.availability {
		d.bridge.retain("zigbee2mqtt/"+d.name+"/availability", map[bool]string{true: `{"state":"online"}`, false: `{"state":"offline"}`}[online])
	}
}

func (d *zigbeeDevice) update(values map[string]string) {
	for key, value := range values {
		d.cache[key] = []byte(value)
	}
	state, _ := json.Marshal(d.cache) // its values are all JSON
	d.bridge.publish("zigbee2mqtt/"+d.name, string(state))
}

func (d *zigbeeDevice) report(r *Relay) { d.update(map[string]string{r.id: quote(r.word())}) }

// dispatch takes the topic after the device's name: [ENDPOINT/]set or [ENDPOINT/]get.
func (d *zigbeeDevice) dispatch(rest, payload string) {
	var message map[string]json.RawMessage
	if json.Unmarshal([]byte(payload), &message) != nil && payload != "" {
		message = map[string]json.RawMessage{"state": []byte(quote(payload))}
	}
	suffix, verb := "", rest
	if endpoint, last, ok := strings.Cut(rest, "/"); ok {
		suffix, verb = "_"+endpoint, last
	}
	for _, key := range slices.Sorted(maps.Keys(message)) {
		i := slices.IndexFunc(d.Relays, func(r *Relay) bool { return r.id == key+suffix })
		switch value := strings.ToLower(strings.Trim(string(message[key]), `"`)); {
		case verb == "get" && i >= 0:
			d.report(d.Relays[i])
		case verb == "set" && i >= 0 && value == "on" && (message["on_time"] != nil || message["off_wait_time"] != nil):
			d.timedOn(d.Relays[i], seconds(message["on_time"]), seconds(message["off_wait_time"]))
		case verb == "set" && i >= 0 && d.Relays[i].obey(value):
			d.report(d.Relays[i]) // the bridge's own word, once the plug has acknowledged
		case verb == "set" && key == "power_on_behavior":
			d.atBoot = value
			d.update(map[string]string{key: quote(value)})
		}
	}
}

func seconds(number json.RawMessage) time.Duration {
	d, _ := time.ParseDuration(string(number) + "s") // what is missing counts as 0
	return d
}

// timedOn is the Zigbee Cluster Library's "on with timed off". The bridge does not answer it.
func (d *zigbeeDevice) timedOn(r *Relay, onTime, offWait time.Duration) {
	r.command(true)
	if waiting := d.left("wait " + r.id); waiting > 0 && !r.on {
		d.after("wait "+r.id, min(waiting, offWait), func() {})
		return
	}
	d.offWait = offWait
	if onTime = max(onTime, d.left(r.id)); onTime > 0 {
		d.after(r.id, onTime, func() { d.turn(r, false) })
	}
	d.turn(r, true)
}

func (d *zigbeeDevice) turn(r *Relay, on bool) {
	if !on && d.left(r.id) > 0 { // cut short, so off_wait_time begins
		d.after("wait "+r.id, d.offWait, func() {})
		d.cancel(r.id)
	}
	if r.drive(on) {
		d.report(r)
	}
}
