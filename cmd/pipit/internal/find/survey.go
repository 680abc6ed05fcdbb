package find

import (
	"cmp"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	maxListed     = 20_000        // sensors, relays and others, each
	maxAnnounced  = 5 * maxListed // entities or Zigbee devices, of which one message may hold thousands
	maxTopicBytes = 1024          // what any broker allows
	maxNameRunes  = 80
	hottestRoom   = 45 // a higher number may well be in Fahrenheit
)

// A survey is one pass over what was heard.
type survey struct {
	*Finder
	Result
	sources []source
	// claimed holds the topics that are accounted for. One that ends in / stands for all below it.
	claimed map[string]bool
	// announced holds the senders that are accounted for, by the topic as it was announced.
	announced map[source]bool
	listed    map[string]bool
	areas     map[string]string // by the topic that a device reports on
	// ownRooms have readings on Pipit's own topic, and so need no settings.
	ownRooms map[string]bool
}

// Result lists each sensor and relay once.
func (f *Finder) Result(gaps Gaps) Result {
	s := &survey{
		Finder: f, Result: Result{Messages: f.count, Gaps: gaps, Overflow: f.overflow},
		claimed: map[string]bool{}, announced: map[source]bool{}, listed: map[string]bool{}, areas: map[string]string{},
	}
	s.sources = slices.SortedFunc(maps.Keys(f.heard), func(a, b source) int {
		return cmp.Or(strings.Compare(a.topic, b.topic), strings.Compare(a.match, b.match), strings.Compare(a.part, b.part))
	})
	// Each passes over what those before it have claimed, so the best informed come first.
	entities := s.entities()
	s.zigbee()
	s.tasmota()
	s.shelly()
	s.homeAssistant(entities)
	s.traffic()
	s.findOwnRooms()
	s.nameRooms()
	s.pair()
	return s.Result
}

func (s *survey) isClaimed(name string) bool {
	for i := range len(name) {
		if name[i] == '/' && s.claimed[name[:i+1]] {
			return true
		}
	}
	return s.claimed[name]
}

// usable reports that a device may have this topic. A relay on a room's own topic
// would take the actuator's messages for commands, and a wildcard is other devices too.
func usable(name string) bool {
	_, _, own := thermostat.SplitTopic(name)
	brokers := strings.HasPrefix(name, "$SYS") || strings.HasPrefix(name, topic.SharePrefix)
	return !own && !brokers && len(name) <= maxTopicBytes && topic.CheckName(name) == nil && fitsShell(name)
}

const (
	unusableNote = "left out: it names a topic or payload that a device cannot have"
	misnamedNote = "left out: its name suggests a chip, a setting or a derived value. If it measures a room, add that by hand"
)

var (
	tyre    = regexp.MustCompile(`[/"]TPMS[/"]`) // the type that rtl_433 gives the sensors of each passing car
	derived = regexp.MustCompile(`(?i)heat.?index|feels?.?like|wind.?chill|apparent|humidex|wet.?bulb`)
)

// addSensor takes the reading from m, if there is one.
func (s *survey) addSensor(sensor Sensor, m message) {
	if tyre.MatchString(sensor.Topic) || tyre.Match(m.reading) {
		return
	}
	if f := sensor.Format; !usable(sensor.Topic) || f.Check() != nil || len(f.Field)+len(f.Probe)+len(f.Match) > maxTopicBytes {
		s.addOther(sensor.Device, unusableNote)
		return
	}
	if derived.MatchString(sensor.Topic + " " + sensor.Part + " " + sensor.Format.Field) {
		s.leaveOut(sensor, misnamedNote)
		return
	}
	for _, payload := range [][]byte{m.payload, m.reading} {
		if reading, err := sensor.Format.Read(sensor.Topic, payload); err == nil {
			sensor.Celsius, sensor.Age = &reading.Celsius, m.age
			break
		}
	}
	if sensor.Celsius != nil && *sensor.Celsius > hottestRoom {
		sensor.Note = "that is hot for a room: if the device sends a bare number in Fahrenheit, add unit: F"
	}
	s.complete(&sensor.Device, sensor.Topic)
	sensor.Part, sensor.Stale = shorten(sensor.Part), cmp.Or(sensor.Stale, staleFor(sensor.Device))
	if sensor.Family == RTL433 {
		sensor.Topic = anyReceiver(sensor.Topic)
	}
	if f := sensor.Format; s.admit(len(s.Sensors), "sensor", sensor.Topic, f.Match, f.Probe, f.Field) {
		s.Sensors = append(s.Sensors, sensor)
	}
}

// addReadings adds each temperature in m, as a variation of like.
func (s *survey) addReadings(like Sensor, m message) {
	if len(s.Sensors) == maxListed {
		s.Overflow = s.Overflow || m.reading != nil
		return
	}
	all := thermostat.Survey(like.Topic, m.reading)
	for _, found := range all {
		sensor := like
		sensor.Format.Field, sensor.Format.Probe = found.Format.Field, found.Format.Probe
		if len(all) > 1 {
			sensor.Part = cmp.Or(found.Format.Probe, found.Format.Field)
		}
		s.addSensor(sensor, m)
	}
}

func (s *survey) addRelay(r Relay) {
	if r.Availability == r.Topic || r.Availability == r.Feedback {
		r.Availability = ""
	}
	ok := usable(r.Topic) && r.Topic != r.Feedback && (r.On != r.Off || r.On == "")
	for _, name := range []string{r.Feedback, r.Availability} {
		ok = ok && (name == "" || usable(name))
	}
	for _, word := range []string{r.On, r.Off, r.Field} {
		ok = ok && (word == "" || strings.TrimSpace(word) != "" && len(word) <= maxTopicBytes && fitsShell(word))
	}
	if !ok {
		s.addOther(r.Device, unusableNote)
		return
	}
	s.complete(&r.Device, r.Feedback)
	r.Part, r.Timeout = shorten(r.Part), cmp.Or(r.Timeout, timeoutFor(r.Family))
	if s.admit(len(s.Relays), "relay", r.Topic, r.On) {
		s.Relays = append(s.Relays, r)
	}
}

func (s *survey) addOther(d Device, note string) {
	s.leaveOut(Sensor{Device: d}, note)
}

// leaveOut mentions a temperature with its topic, for the user who knows better.
func (s *survey) leaveOut(sensor Sensor, note string) {
	m := Mention{Device: sensor.Device, Part: shorten(sensor.Part)}
	if usable(sensor.Topic) {
		m.Topic = sensor.Topic
	}
	s.complete(&m.Device, "")
	if m.Note = note; s.admit(len(s.Others), "other", m.id, m.Part, m.Topic, note) {
		s.Others = append(s.Others, m)
	}
}

// admit reports whether an entry is new, and a list of this length has room for it.
func (s *survey) admit(length int, identity ...string) bool {
	key := strings.Join(identity, "\x00")
	if s.listed[key] {
		return false
	}
	if length == maxListed {
		s.Overflow = true
		return false
	}
	s.listed[key] = true
	return true
}

func (s *survey) complete(d *Device, reportsOn string) {
	d.Name, d.Area = shorten(d.Name), shorten(cmp.Or(d.Area, s.areas[reportsOn]))
	d.Offline = d.Offline || slices.ContainsFunc(d.availability, func(name string) bool {
		word := strings.ToLower(value(s.latest(name).payload, "state"))
		return word == "offline" || word == "false"
	})
}

func shorten(name string) string {
	count := 0
	for i := range name {
		if count++; count > maxNameRunes {
			return name[:i] + "..."
		}
	}
	return name
}

// An object is JSON whose values may be of any type, as firmwares disagree on them.
type object map[string]json.RawMessage

// parseObject returns nil for anything else.
func parseObject(payload []byte) (o object) {
	if json.Unmarshal(payload, &o) != nil {
		return nil
	}
	return o
}

// raw returns the value of the first of the keys that is there.
func (o object) raw(keys ...string) json.RawMessage {
	for _, key := range keys {
		if raw, ok := o[key]; ok {
			return raw
		}
	}
	return nil
}

// text is raw for a string, number or boolean.
func (o object) text(keys ...string) (text string) {
	raw := o.raw(keys...)
	if len(raw) == 0 || json.Unmarshal(raw, &text) == nil || raw[0] == '{' || raw[0] == '[' {
		return text
	}
	return string(raw)
}

// value returns a payload that is only a word, or else the value of its key.
func value(payload []byte, key string) string {
	if o := parseObject(payload); o != nil {
		return o.text(key)
	}
	return strings.TrimSpace(string(payload))
}

// state returns "on", "off" or "" for a relay's word, which may be its own for on or off.
func state(word, on, off string) string {
	switch word = strings.ToLower(word); word {
	case "":
	case strings.ToLower(on):
		return "on"
	case strings.ToLower(off):
		return "off"
	}
	return states[word]
}

var states = map[string]string{"on": "on", "true": "on", "1": "on", "off": "off", "false": "off", "0": "off", "overpower": "off"}

// couldBeRoom reports that a temperature's name is not that of a chip, a setting or a dew point.
func couldBeRoom(name string) bool {
	return len(thermostat.Survey("temperature/"+name, []byte("20"))) > 0
}
