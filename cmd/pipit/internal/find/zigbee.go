package find

import (
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

var (
	zigbeeDevices = regexp.MustCompile(`^.+/bridge/devices$`)
	zigbeeState   = regexp.MustCompile(`^state(?:_(\w+))?$`) // and its endpoint
)

type zigbeeDevice struct {
	Name       string `json:"friendly_name"`
	Power      string `json:"power_source"`
	Disabled   bool   `json:"disabled"`
	Definition struct {
		Exposes []expose `json:"exposes"`
	} `json:"definition"`
}

type expose struct {
	Type     string          `json:"type"`
	Property string          `json:"property"`
	Category string          `json:"category"` // config or diagnostic
	Unit     string          `json:"unit"`
	Access   int             `json:"access"`
	On       json.RawMessage `json:"value_on"`
	Features []expose        `json:"features"`
}

const settable = 2 // a bit of an expose's access

func (s *survey) zigbee() {
	announced := 0
	for _, from := range s.sources {
		var devices []json.RawMessage
		if !zigbeeDevices.MatchString(from.topic) || json.Unmarshal(s.heard[from].payload, &devices) != nil {
			continue
		}
		base := strings.TrimSuffix(from.topic, "/bridge/devices")
		s.claimed[base+"/bridge/"] = true
		for _, raw := range devices {
			if announced++; announced > maxAnnounced {
				s.Overflow = true
				return
			}
			var z zigbeeDevice
			if json.Unmarshal(raw, &z) == nil && z.Name != "" { // one odd entry must not hide the rest
				s.addZigbee(base, z)
			}
		}
	}
}

func (s *survey) addZigbee(base string, z zigbeeDevice) {
	topic := base + "/" + z.Name
	s.claimed[topic], s.claimed[topic+"/"] = true, true
	if z.Disabled {
		return
	}
	d := Device{
		Family: Zigbee, Name: z.Name, id: topic, battery: z.Power == "Battery",
		availability: []string{topic + "/availability", base + "/bridge/state"},
	}
	var temperatures []expose
	var switches []string
	for _, outer := range z.Definition.Exposes {
		features := []expose{outer}
		if outer.Type == "switch" || outer.Type == "climate" { // and not a light, a lock or a cover
			features = outer.Features
		}
		for _, e := range features {
			if e.isTemperature() {
				temperatures = append(temperatures, e)
			} else if e.isRelay() && outer.Type != "climate" {
				switches = append(switches, e.Property)
			}
		}
	}
	for _, e := range temperatures {
		sensor := Sensor{Device: d, Topic: topic, Format: thermostat.Format{Field: e.Property, Unit: unlessCelsius(e.Unit)}}
		if len(temperatures) > 1 {
			sensor.Part = e.Property
		}
		s.addSensor(sensor, s.latest(topic))
	}
	for _, property := range switches {
		s.addZigbeeRelay(d, topic, property)
	}
}

func (e expose) isTemperature() bool {
	return (e.Unit == "°C" || e.Unit == "°F") && e.Category == "" && couldBeRoom(e.Property) &&
		(e.Access&settable == 0 || strings.HasPrefix(e.Property, "local_temperature") && !strings.Contains(e.Property, "calibration"))
}

func (e expose) isRelay() bool {
	return zigbeeState.MatchString(e.Property) && string(e.On) == `"ON"` && e.Access&settable != 0 && e.Category == ""
}

func unlessCelsius(written string) thermostat.Unit {
	if unit, _ := thermostat.ParseUnit(written); unit != thermostat.Celsius {
		return unit
	}
	return ""
}

// addZigbeeRelay takes a property that matches zigbeeState, and so needs no quoting.
func (s *survey) addZigbeeRelay(d Device, topic, property string) {
	r := Relay{
		Device: d, Part: zigbeeState.FindStringSubmatch(property)[1], Topic: topic + "/set", Feedback: topic,
		On: `{"` + property + `":"ON",` + zigbeeTimeout + `}`, Off: `{"` + property + `":"OFF"}`,
		State: state(value(s.latest(topic).payload, property), "", ""),
	}
	if identify(topic).Family != Zigbee {
		r.Availability = topic + "/availability"
	}
	s.addRelay(r)
}

// zigbeeTraffic finds the relays of a device that the bridge's list has not described.
func (s *survey) zigbeeTraffic(d Device, payload []byte) {
	report := parseObject(payload)
	properties := slices.Sorted(maps.Keys(report))
	if slices.ContainsFunc(properties, func(key string) bool { return strings.HasPrefix(key, "brightness") || key == "position" }) {
		return
	}
	for _, key := range properties {
		if word := report.text(key); zigbeeState.MatchString(key) && (word == "ON" || word == "OFF") {
			s.addZigbeeRelay(d, d.id, key)
		}
	}
}
