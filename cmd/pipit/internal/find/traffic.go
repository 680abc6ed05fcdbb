package find

import (
	"bytes"
	"errors"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// notAReport matches what is sent to a device, and what a device says of its own settings.
var notAReport = regexp.MustCompile(`(^|/)(cmnd|set|get|command)(/|$)|^(zigbee2mqtt|z2m)[^/]*/bridge/|/number/[^/]+/state$|/config$`)

// traffic finds what no announcement has described.
func (s *survey) traffic() {
	var shared []source
	for _, from := range s.sources {
		switch {
		case !usable(from.topic) || notAReport.MatchString(from.topic) || announcement.MatchString(from.topic):
		case s.announced[from] || s.announced[source{topic: anyGateway(from.topic), match: from.match}]:
		case from.match != "":
			shared = append(shared, from)
		case !s.isClaimed(from.topic):
			s.addTraffic(from.topic, s.heard[from])
		}
	}
	// rtl_433 sends each reading twice, and the device's own topic needs no match.
	own := map[string]bool{}
	for _, sensor := range s.Sensors {
		own[sensor.id] = true
	}
	for _, from := range shared {
		m := s.heard[from]
		sensor := Sensor{Device: senderDevice(from, parseObject(m.reading)), Topic: from.topic}
		sensor.Format.Match = from.match
		if _, err := sensor.Format.Read(from.topic, m.reading); !own[sensor.id] && !errors.Is(err, thermostat.ErrOtherDevice) {
			s.addReadings(sensor, m)
		}
	}
}

func (s *survey) addTraffic(topic string, m message) {
	sensor := Sensor{Device: identify(topic), Topic: topic}
	switch sensor.Family {
	case Zigbee:
		s.zigbeeTraffic(sensor.Device, m.payload)
	case ESPHome:
		entity := path.Dir(topic)
		sensor.Part = path.Base(entity)
		if word := string(m.payload); path.Base(path.Dir(entity)) == "switch" && (word == "ON" || word == "OFF") {
			s.addRelay(Relay{
				Device: sensor.Device, Part: sensor.Part, State: state(word, "", ""),
				Topic: strings.TrimSuffix(topic, "state") + "command", Feedback: topic,
			})
		} else if strings.Contains(sensor.Part, "temperature") && !couldBeRoom(sensor.Part) { // a name that the user chose
			s.leaveOut(sensor, misnamedNote)
		}
	case RTL433:
		sensor.Part = path.Base(topic)
	case Other:
		if bytes.HasPrefix(bytes.TrimSpace(m.reading), []byte("[")) && bytes.Contains(m.reading, []byte(`"v"`)) {
			sensor.Family = SenML
		}
	}
	s.addReadings(sensor, m)
}

// sender returns the match for a message that a gateway has passed on, as rtl_433 and
// Tasmota's Zigbee bridge do on one topic for all their devices.
func sender(payload []byte) string {
	o := parseObject(payload)
	for _, name := range slices.Sorted(maps.Keys(parseObject(o.raw("ZbReceived")))) {
		return "Device=" + value(parseObject(o.raw("ZbReceived")).raw(name), "Device")
	}
	var match string
	for _, key := range []string{"id", "channel"} {
		if model := o.text("model"); model != "" && o.text(key) != "" {
			match += "," + key + "=" + o.text(key)
		}
	}
	if match == "" && (o.text("model") == "" || o.text("time") == "") {
		return ""
	}
	return "model=" + o.text("model") + match
}

var rtlUnsafe = regexp.MustCompile(`[^-.A-Za-z0-9]`)

func senderDevice(from source, report object) Device {
	if address, isZigbee := strings.CutPrefix(from.match, "Device="); isZigbee {
		d := identify(from.topic)
		d.id, d.Name, d.battery = d.id+address, d.Name+" "+address, true
		return d
	}
	var levels []string // as in the topic that rtl_433 gives the device
	for _, key := range []string{"type", "model", "subtype", "channel", "id"} {
		if level := report.text(key); level != "" {
			levels = append(levels, rtlUnsafe.ReplaceAllString(level, "_"))
		}
	}
	id := strings.Join(levels, "/")
	if !strings.HasSuffix(from.topic, "/events") {
		return Device{Family: Other, id: id, Name: id}
	}
	return Device{Family: RTL433, id: id, Name: id}
}

var rtlReceiver = regexp.MustCompile(`^rtl_433/[^/]+/(events$|devices/)`)

// anyReceiver lets a room outlast the name of rtl_433's host, which a container changes.
func anyReceiver(topic string) string { return rtlReceiver.ReplaceAllString(topic, "rtl_433/+/$1") }
