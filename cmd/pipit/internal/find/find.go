// Package find owns what pipit find knows about other people's devices. It is handed
// the messages on a broker, and hands back their sensors and relays, with the settings
// and command lines for them. It has no sockets and no clock.
package find

import (
	"bytes"
	"regexp"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const (
	maxKeptBytes = 128 << 20
	// A message with no sign of a device is kept in case an announcement names its topic
	// later. Such messages must not crowd out the rest.
	maxUnknownBytes = maxKeptBytes / 4
	messageOverhead = 256 // about what a kept message takes beside its topic and payloads
)

// A Finder keeps the latest message of each source. They are understood only at the
// end, so their order does not matter. The zero Finder is ready to use.
type Finder struct {
	heard     map[source]message
	count     uint64
	keptBytes int
	overflow  bool
}

// A source is a topic, or one of the senders or subjects that share it.
type source struct {
	topic string
	match string // as thermostat.Format takes it
	part  string
}

type message struct {
	payload []byte
	order   uint64
	// reading is the latest payload with a temperature, which a battery report must not replace.
	reading []byte
	age     time.Duration // of the reading, or else of the payload
}

func (m message) size(from source) int {
	if m.payload == nil {
		return 0
	}
	return messageOverhead + len(from.topic) + len(from.match) + len(from.part) + len(m.payload) + len(m.reading)
}

// Hear takes a message that was made age ago. An empty one clears its topic.
func (f *Finder) Hear(topic string, payload []byte, age time.Duration) {
	if len(payload) > thermostat.MaxReadingBytes && !zigbeeDevices.MatchString(topic) {
		return
	}
	f.count++
	from, announces := source{topic: topic}, announcement.MatchString(topic)
	hasReading := !announces && len(thermostat.Survey(topic, payload)) > 0
	if hasReading {
		from.match = sender(payload)
	}
	from.part = shellyPart(topic, payload)

	old := f.heard[from]
	if len(payload) == 0 {
		f.keptBytes -= old.size(from)
		delete(f.heard, from)
		return
	}
	m := message{bytes.Clone(payload), f.count, old.reading, old.age}
	if hasReading {
		m.reading, m.age = m.payload, age
	} else if m.reading == nil {
		m.age = age
	}
	growth := m.size(from) - old.size(from)
	if growth > 0 && f.keptBytes+growth > maxUnknownBytes && !announces && !hasReading && identify(topic).Family == Other && !shellyTopic.MatchString(topic) {
		return
	}
	if f.keptBytes+growth > maxKeptBytes {
		f.overflow = true
		return
	}
	if f.heard == nil {
		f.heard = map[source]message{}
	}
	f.heard[from], f.keptBytes = m, f.keptBytes+growth
}

var announcement = regexp.MustCompile(tasmotaDiscovery.String() + "|" + homeAssistantConfig.String() + "|" + zigbeeDevices.String())

func (f *Finder) latest(topic string) message { return f.heard[source{topic: topic}] }
