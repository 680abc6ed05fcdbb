package find

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	tasmotaDiscovery = regexp.MustCompile(`^tasmota/discovery/[^/]+/(?:config|sensors)$`)
	tasmotaTopic     = regexp.MustCompile(`^(.*/)?(?:tele|stat)/(.*/)?(LWT|SENSOR|STATE|RESULT|POWER\d{0,2})$`)
	tasmotaPower     = regexp.MustCompile(`^POWER([1-9]\d?)?$`)
)

// A tasmota is one device, known from its discovery or from its traffic.
type tasmota struct {
	Device
	cmnd, stat, tele string // each ends in /
	config           *tasmotaConfig
	sensors          message // the reading that came with its discovery
	powers           map[int]power
}

// A power is the latest report of one channel. Its key is POWER or POWERn.
type power struct {
	key, word string
	order     uint64
}

type tasmotaConfig struct {
	Name      string   `json:"dn"`
	Channels  []string `json:"fn"`
	Host      string   `json:"hn"`
	MAC       string   `json:"mac"`
	Topic     string   `json:"t"`
	FullTopic string   `json:"ft"`
	Prefixes  []string `json:"tp"`    // for cmnd, stat and tele
	Words     []string `json:"state"` // for off and on
	Kinds     []int    `json:"rl"`    // of each channel: 0 none, 1 relay, 2 light, 3 shutter
	DeepSleep int      `json:"dslp"`
}

func newTasmota(name, cmnd, stat, tele string) *tasmota {
	return &tasmota{
		Device: Device{Family: Tasmota, Name: name, id: stat, availability: []string{tele + "LWT"}},
		cmnd:   cmnd, stat: stat, tele: tele, powers: map[int]power{},
	}
}

// tasmotaAt recognises the default prefixes, before or after the device's name.
func tasmotaAt(topic string) (*tasmota, bool) {
	parts := tasmotaTopic.FindStringSubmatch(topic)
	if parts == nil || parts[1]+parts[2] == "" {
		return nil, false
	}
	under := func(prefix string) string { return parts[1] + prefix + "/" + parts[2] }
	return newTasmota(strings.Trim(cmp.Or(parts[2], parts[1]), "/"), under("cmnd"), under("stat"), under("tele")), true
}

func (s *survey) announcedTasmota(topic string) (*tasmota, bool) {
	var c tasmotaConfig
	if json.Unmarshal(s.latest(topic).payload, &c) != nil || len(c.Prefixes) < 3 || c.Topic == "" || c.FullTopic == "" ||
		len(c.FullTopic+c.Topic+c.Host+c.Prefixes[0]+c.Prefixes[1]+c.Prefixes[2]) > maxTopicBytes {
		return nil, false
	}
	under := func(prefix string) string {
		full := strings.NewReplacer("%prefix%", prefix, "%topic%", c.Topic, "%hostname%", c.Host, "%id%", c.MAC[max(0, len(c.MAC)-6):]).Replace(c.FullTopic)
		return strings.TrimSuffix(full, "/") + "/"
	}
	t := newTasmota(cmp.Or(unlessDefault(c.Name), c.Topic), under(c.Prefixes[0]), under(c.Prefixes[1]), under(c.Prefixes[2]))
	t.config, t.battery = &c, c.DeepSleep != 0
	sensors := s.latest(strings.TrimSuffix(topic, "config") + "sensors")
	report := parseObject(sensors.payload).raw("sn")
	t.sensors = message{payload: report, reading: report, age: sensors.age}
	return t, true
}

// unlessDefault drops a name that every device has until it is given one.
func unlessDefault(name string) string {
	if strings.TrimRight(name, "0123456789") == "Tasmota" {
		return ""
	}
	return name
}

func (s *survey) tasmota() {
	devices := map[string]*tasmota{} // under both stat and tele
	for _, from := range s.sources {
		if tasmotaDiscovery.MatchString(from.topic) {
			if t, ok := s.announcedTasmota(from.topic); ok {
				devices[t.stat], devices[t.tele] = t, t
			}
		}
	}
	for _, from := range s.sources {
		last := strings.LastIndex(from.topic, "/") + 1
		t, known := devices[from.topic[:last]]
		if !known {
			if t, known = tasmotaAt(from.topic); !known || s.isClaimed(from.topic) {
				continue
			}
			devices[t.stat], devices[t.tele] = t, t
		}
		t.notePowers(from.topic[last:], s.heard[from])
	}
	for _, under := range slices.Sorted(maps.Keys(devices)) {
		if t := devices[under]; under == t.stat {
			s.addTasmota(t)
		}
	}
}

func (t *tasmota) notePowers(level string, m message) {
	note := func(key, word string) {
		if parts := tasmotaPower.FindStringSubmatch(key); parts != nil {
			channel, _ := strconv.Atoi(cmp.Or(parts[1], "1")) // the pattern admits only digits
			if old := t.powers[channel]; m.order > old.order || m.order == old.order && key > old.key {
				t.powers[channel] = power{key, word, m.order}
			}
		}
	}
	report := parseObject(m.payload)
	if report == nil {
		note(level, value(m.payload, ""))
	}
	for key := range report {
		note(key, report.text(key))
	}
}

func (s *survey) addTasmota(t *tasmota) {
	s.claimed[t.cmnd], s.claimed[t.stat], s.claimed[t.tele] = true, true, true
	report := s.latest(t.tele + "SENSOR")
	if report.payload == nil {
		report = t.sensors
	}
	s.addTasmotaSensors(t, report)

	status := s.latest(t.tele + "STATE").payload
	switch {
	case t.config != nil:
		channels := len(t.config.Kinds)
		for channels > 0 && t.config.Kinds[channels-1] == 0 {
			channels--
		}
		for i, kind := range t.config.Kinds[:min(channels, 99)] {
			if kind == 1 {
				s.addRelay(t.relay(i+1, channels > 1))
			}
		}
	case bytes.Contains(status, []byte(`"Dimmer`)) || bytes.Contains(report.payload, []byte(`"Shutter`)):
		// Lights and shutters report POWER too.
	case len(t.powers) > 0:
		for _, channel := range slices.Sorted(maps.Keys(t.powers)) {
			s.addRelay(t.relay(channel, len(t.powers) > 1 || channel > 1))
		}
	case status == nil && report.payload == nil:
		s.addOther(t.Device, "it has not reported: toggle it while find listens, or listen for its TelePeriod, 5m by default")
	}
}

func (s *survey) addTasmotaSensors(t *tasmota, report message) {
	first, parts := len(s.Sensors), parseObject(report.reading)
	s.addReadings(Sensor{Device: t.Device, Topic: t.tele + "SENSOR"}, report)
	if parts == nil {
		parts = parseObject(report.payload)
	}
	for _, name := range slices.Sorted(maps.Keys(parts)) {
		if string(parseObject(parts[name]).raw("Temperature")) == "null" {
			s.leaveOut(Sensor{Device: t.Device, Part: name}, "its temperature is null: check the probe and its wiring")
		}
	}

	// Many relays and meters watch for overheating with a thermistor on the analog input.
	switches := len(t.powers) > 0 || t.config != nil && slices.Contains(t.config.Kinds, 1)
	if (switches || parts.raw("ENERGY") != nil) && bytes.Contains(parts.raw("ANALOG"), []byte(`"Temperature`)) {
		for i := first; i < len(s.Sensors); i++ {
			// A message's only temperature has neither field nor probe.
			if sensor := &s.Sensors[i]; sensor.Format.Field+sensor.Format.Probe == "" || strings.HasPrefix(sensor.Format.Field, "ANALOG.") {
				sensor.maybeInternal = true
				sensor.Note = "ANALOG is often the temperature inside the device: keep this room only if you wired a probe to that input"
			}
		}
	}
}

func (t *tasmota) relay(channel int, several bool) Relay {
	r, key := Relay{Device: t.Device}, "POWER"
	if several {
		r.Part = strconv.Itoa(channel)
		key += r.Part
	}
	// Only its traffic shows that a single relay goes by POWER1, under SetOption26.
	key = cmp.Or(t.powers[channel].key, key)
	r.Topic, r.Feedback = t.cmnd+key, t.stat+key
	if c := t.config; c != nil {
		if several && channel <= len(c.Channels) {
			r.Part = cmp.Or(unlessDefault(c.Channels[channel-1]), r.Part)
		}
		if len(c.Words) > 1 && (state(c.Words[0], "", "") != "off" || state(c.Words[1], "", "") != "on") {
			r.Off, r.On = c.Words[0], c.Words[1]
		}
	}
	if implied, ok := tasmotaAt(r.Feedback); !ok || implied.cmnd != t.cmnd {
		r.Availability = t.tele + "LWT"
	}
	r.State = state(t.powers[channel].word, r.On, r.Off)
	r.Timeout = fmt.Sprintf("in its console, Backlog PulseTime%d 160; PowerOnState 0", channel)
	return r
}
