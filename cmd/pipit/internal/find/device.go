package find

import (
	"regexp"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// A Family is a firmware, or a form of message.
type Family string

// The families of docs/devices.md, and the rest.
const (
	Tasmota Family = "Tasmota"
	ESPHome Family = "ESPHome"
	Shelly1 Family = "Shelly gen 1"
	Shelly2 Family = "Shelly gen 2"
	Zigbee  Family = "Zigbee2MQTT"
	RTL433  Family = "rtl_433"
	SenML   Family = "SenML"
	Other   Family = "other"
)

// A Device is what a sensor or relay is part of.
type Device struct {
	Family  Family `json:"family"`
	Name    string `json:"name"`
	Area    string `json:"area,omitempty"`
	Offline bool   `json:"offline"`
	// Note is what the user must know or do. It holds no text from the network.
	Note string `json:"note,omitempty"`

	id           string
	availability []string // the topics on which it may be said to be offline
	battery      bool
}

// A Sensor is one temperature, and the room that follows it.
type Sensor struct {
	Device
	Part   string // which of the device's temperatures, if it has several
	Topic  string
	Format thermostat.Format
	Stale  time.Duration
	Room   string

	Celsius *float64 // nil if no reading was heard
	Age     time.Duration

	maybeInternal bool // it may be the temperature inside a relay's case
}

// A Relay is one channel of a switch or plug.
type Relay struct {
	Device
	Part            string // which channel, if the device has several
	Topic, Feedback string
	On, Off         string // empty for the actuator's defaults
	Field           string // the key of the state in the feedback, unless On names it
	Availability    string // unless the family implies it
	State           string // "on", "off" or empty
	Timeout         string // how to give it a timeout of its own

	Room string
	// Evidence is why it seems to belong to Room. If it is empty, no sensor has that room.
	Evidence string
	stale    time.Duration // of the room
}

// A Mention is a device that showed no usable sensor or relay, or one temperature
// that was left out. Its Note says why.
type Mention struct {
	Device
	Part, Topic string // of the temperature
}

// A Result is all that was found, in a stable order.
type Result struct {
	Sensors []Sensor
	Relays  []Relay
	Others  []Mention
	// Messages counts those heard.
	Messages uint64
	Gaps
	// Overflow says that a bound was reached, so that devices are missing.
	Overflow bool
}

// Gaps are what the listener knows that it has not heard.
type Gaps struct {
	Missed   uint64 // messages that the broker dropped
	CutShort bool   // retained messages were still coming
}

// layouts recognise a family by its default topics. The groups are the device's id and its name.
var layouts = []struct {
	family       Family
	topic        *regexp.Regexp
	availability string // after the id
}{
	{Zigbee, regexp.MustCompile(`^((?:zigbee2mqtt|z2m)[^/]*/(.+))$`), "/availability"},
	{RTL433, regexp.MustCompile(`^rtl_433/(?:[^/]+/)?devices/((.+))/[^/]+$`), ""},
	{Shelly2, regexp.MustCompile(`^((?:.*/)?([^/]+))/(?:status/[a-z]+:\d+|events/rpc)$`), "/online"},
	{Shelly1, regexp.MustCompile(`^(shellies/([^/]+))/`), "/online"},
	{ESPHome, regexp.MustCompile(`^((?:.*/)?([^/]+))/(?:sensor|switch)/[^/]+/state$`), "/status"},
}

// identify returns what a topic alone says of the device that reports on it.
func identify(topic string) Device {
	for _, layout := range layouts {
		if parts := layout.topic.FindStringSubmatch(topic); parts != nil {
			d := Device{Family: layout.family, id: parts[1], Name: parts[2]}
			if layout.availability != "" {
				d.availability = []string{d.id + layout.availability}
			}
			if base, _, _ := strings.Cut(topic, "/"); d.Family == Zigbee {
				d.availability = append(d.availability, base+"/bridge/state")
			}
			return d
		}
	}
	if t, ok := tasmotaAt(topic); ok {
		return t.Device
	}
	return Device{Family: Other, id: topic, Name: strings.Trim(topic, "/")}
}
