package find

import (
	"cmp"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// The first level is homeassistant, unless the user has chosen another.
var homeAssistantConfig = regexp.MustCompile(`^[^/]+/(sensor|switch|device)/(?:[^/]+/)?[^/]+/config$`)

// An entity is a sensor or switch as it is announced to Home Assistant. Each key has a
// short and a long spelling.
type entity struct {
	object
	platform, announcedOn string
}

func (s *survey) entities() (all []entity) {
	for _, from := range s.sources {
		parts := homeAssistantConfig.FindStringSubmatch(from.topic)
		if parts == nil {
			continue
		}
		if len(all)+len(s.claimed)+len(s.areas) >= maxAnnounced {
			s.Overflow = true
			break
		}
		for _, e := range (entity{parseObject(s.heard[from].payload), parts[1], from.topic}).components() {
			if area := e.device().text("sa", "suggested_area"); area != "" {
				s.areas[e.stateTopic()] = area
			}
			if e.platform == "switch" || e.isTemperature() {
				all = append(all, e)
			} else if e.platform == "sensor" && e.text("unit_of_meas", "unit_of_measurement") != "" && e.template() == "" {
				s.claimed[e.stateTopic()] = true // a humidity, whatever its topic is called
			}
		}
	}
	return all
}

// maxComponents is more than real ones have in a message of the size that is kept.
const maxComponents = 512

// components returns the entities of a device that announces them all at once, or else e.
func (e entity) components() (all []entity) {
	if e.platform != "device" {
		return []entity{e}
	}
	components := parseObject(e.raw("cmps", "components"))
	for _, key := range slices.Sorted(maps.Keys(components))[:min(len(components), maxComponents)] {
		own := parseObject(components[key])
		if own == nil {
			continue
		}
		for _, spellings := range sharedKeys {
			if own.raw(spellings...) == nil {
				own[spellings[0]] = e.raw(spellings...)
			}
		}
		all = append(all, entity{own, own.text("p", "platform"), e.announcedOn})
	}
	return all
}

var sharedKeys = [][]string{
	{"~"}, {"dev", "device"}, {"stat_t", "state_topic"}, {"cmd_t", "command_topic"}, {"avty_t", "availability_topic"}, {"avty", "availability"},
}

func (e entity) device() object     { return parseObject(e.raw("dev", "device")) }
func (e entity) stateTopic() string { return e.expand(e.text("stat_t", "state_topic")) }
func (e entity) template() string   { return e.text("val_tpl", "value_template") }

// expand puts the base topic in place of a ~ at either end.
func (e entity) expand(topic string) string {
	base := e.text("~")
	if rest, ok := strings.CutPrefix(topic, "~"); ok && base != "" {
		return base + rest
	} else if rest, ok := strings.CutSuffix(topic, "~"); ok && base != "" {
		return rest + base
	}
	return topic
}

func (e entity) isTemperature() bool {
	class, unit := e.text("dev_cla", "device_class"), e.text("unit_of_meas", "unit_of_measurement")
	return e.platform == "sensor" && (class == "temperature" || class == "" && (unit == "°C" || unit == "°F"))
}

var (
	// The filters are those that leave a value as it is, but for rounding.
	simpleTemplate = regexp.MustCompile(`^\s*\{\{-?\s*value(?:_json((?:\.\w+|\[\d+\]|\['[^']+'\]|\["[^"]+"\])*))?\s*` +
		`(?:\|\s*(?:float|int|round|default|is_defined|trim|lower|upper)\s*(?:\([^()]*\))?\s*)*-?\}\}\s*$`)
	templateStep = regexp.MustCompile(`\.(\w+)|\[(\d+)\]|\['([^']+)'\]|\["([^"]+)"\]`)
)

// field returns the JSON path that the value template picks, if that is all it does.
func (e entity) field() (path string, ok bool) {
	parts := simpleTemplate.FindStringSubmatch(e.template())
	if parts == nil {
		return "", e.template() == ""
	}
	var keys []string
	for _, step := range templateStep.FindAllStringSubmatch(parts[1], -1) {
		keys = append(keys, cmp.Or(step[1:]...))
	}
	return strings.Join(keys, "."), true
}

func (s *survey) homeAssistant(entities []entity) {
	entities = slices.DeleteFunc(entities, func(e entity) bool { return s.isClaimed(e.stateTopic()) })
	senders := s.senders()
	for _, e := range entities {
		s.claimed[e.stateTopic()] = e.stateTopic() != ""
		field, simple := e.field()
		d, category := s.deviceOf(e), e.text("ent_cat", "entity_category")
		sensor := Sensor{Device: d, Part: e.text("name"), Topic: e.stateTopic(), Format: thermostat.Format{Field: field}}
		switch {
		case e.platform == "switch" && category != "": // a setting
		case category != "":
			s.leaveOut(sensor, "left out: it is announced as a diagnostic or a setting, like a chip's own temperature")
		case e.platform == "sensor" && !couldBeRoom(cmp.Or(field, sensor.Part)):
			s.leaveOut(sensor, misnamedNote)
		case d.Family == Zigbee && e.platform == "switch":
			if zigbeeState.MatchString(field) {
				s.addZigbeeRelay(d, e.stateTopic(), field)
			}
		case !simple || e.text("cmd_tpl", "command_template") != "":
			s.addOther(d, "left out: its template does more than pick a field")
		case e.platform == "switch":
			s.addRelay(s.relayOf(e, d, field))
		default:
			s.addAnnouncedSensor(e, sensor, senders)
		}
	}
}

func (s *survey) addAnnouncedSensor(e entity, sensor Sensor, senders map[string]source) {
	sensor.Format.Unit = unlessCelsius(e.text("unit_of_meas", "unit_of_measurement"))
	if seconds, err := strconv.ParseUint(e.text("exp_aft", "expire_after"), 10, 20); err == nil {
		sensor.Stale = time.Duration(seconds) * time.Second
	}
	from, passedOn := senders[sensor.Topic]
	if !passedOn {
		s.addSensor(sensor, s.latest(sensor.Topic))
	} else if from.match != "" { // else only the traffic can tell its senders apart
		s.announced[source{topic: sensor.Topic, match: from.match}] = true
		sensor.Topic, sensor.Format.Match = from.topic, from.match
		s.addSensor(sensor, s.heard[from])
	}
}

// senders returns, for each topic that a gateway uses, its sender, or the zero source if it has several.
func (s *survey) senders() map[string]source {
	senders := map[string]source{}
	for _, from := range s.sources {
		if from.match == "" {
			continue
		}
		for _, name := range []string{from.topic, anyGateway(from.topic)} {
			if first, ok := senders[name]; !ok {
				senders[name] = from
			} else if first.match != from.match {
				senders[name] = source{}
			}
		}
	}
	return senders
}

var gatewayLevels = regexp.MustCompile(`^[^/]+/[^/]+/`)

// anyGateway returns a topic as OpenMQTTGateway announces it.
func anyGateway(topic string) string { return gatewayLevels.ReplaceAllString(topic, "+/+/") }

func (s *survey) deviceOf(e entity) Device {
	d, described := identify(e.stateTopic()), e.device()
	if ids := string(described.raw("ids", "identifiers")); strings.Contains(ids, `"zigbee2mqtt_`) {
		d.Family = Zigbee
	} else if d.Family == Other {
		d.id = cmp.Or(ids, string(described.raw("cns", "connections")), d.id, e.announcedOn)
	}
	if d.Family != RTL433 { // whose announcers make up names that say less than the topic
		d.Name = cmp.Or(described.text("name"), d.Name, e.text("name"))
	}
	d.Area = described.text("sa", "suggested_area")
	for _, a := range e.availability() {
		d.Offline = d.Offline || value(s.latest(a.topic).payload, "state") == a.offline
	}
	return d
}

type availability struct{ topic, offline string }

func (e entity) availability() (all []availability) {
	var list []object
	if raw := e.raw("avty", "availability"); json.Unmarshal(raw, &list) != nil {
		list = []object{parseObject(raw)}
	}
	for _, o := range append(list, e.object) {
		if topic := e.expand(o.text("avty_t", "availability_topic", "t", "topic")); topic != "" {
			all = append(all, availability{topic, cmp.Or(o.text("pl_not_avail", "payload_not_available"), "offline")})
		}
	}
	return all
}

func (s *survey) relayOf(e entity, d Device, field string) Relay {
	r := Relay{
		Device: d, Part: e.text("name"), Topic: e.expand(e.text("cmd_t", "command_topic")), Feedback: e.stateTopic(), Field: field,
		On: cmp.Or(e.text("pl_on", "payload_on"), "ON"), Off: cmp.Or(e.text("pl_off", "payload_off"), "OFF"),
	}
	on, off := cmp.Or(e.text("stat_on", "state_on"), r.On), cmp.Or(e.text("stat_off", "state_off"), r.Off)
	r.State = state(value(s.latest(r.Feedback).payload, field), on, off)
	if r.Feedback == "" || r.Feedback == r.Topic || state(on, r.On, r.Off) != "on" || state(off, r.On, r.Off) != "off" {
		r.Feedback, r.Field, r.Note = "", "", "it reports no state that the actuator can read, so a failure will go unseen"
	}
	if r.On == "ON" && r.Off == "OFF" {
		r.On, r.Off = "", ""
	}
	for _, a := range e.availability() {
		if strings.EqualFold(a.offline, "offline") && !slices.Contains(d.availability, a.topic) {
			r.Availability = a.topic
		}
	}
	return r
}
