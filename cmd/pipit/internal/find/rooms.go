package find

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// unpairedRoom is in capitals, which no found room has, so its relay stays off.
const unpairedRoom = "CHANGE-ME"

const maxRoomBytes = 48 // of each half of a name

// kindWords say what a device is, and not where.
var kindWords = strings.Fields(`sensor sensors temperature temp thermometer thermostat probe climate c f
	heater heating radiator plug socket outlet relay switch power state status tasmota sonoff`)

func words(name string) []string {
	return strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) })
}

func slug(words []string) string {
	joined := strings.Join(words, "-")
	return strings.TrimRight(strings.ToValidUTF8(joined[:min(len(joined), maxRoomBytes)], ""), "-")
}

func withoutKind(name string) string {
	return slug(slices.DeleteFunc(words(name), func(word string) bool { return slices.Contains(kindWords, word) }))
}

var factoryName = regexp.MustCompile(`^(shelly.*-|0x)?[0-9a-f]{6,}$`)

// place returns what a name says of where a device is: "hall" for "Hall sensor", and
// nothing for "Plug 1" or "tasmota_A1B2C3".
func place(name string) string {
	rest := withoutKind(name)
	fromFactory := factoryName.MatchString(rest) && strings.ContainsFunc(rest, unicode.IsDigit) // "facade" is a place
	if fromFactory || !strings.ContainsFunc(rest, unicode.IsLetter) {
		return ""
	}
	return rest
}

func (s Sensor) place() string { return cmp.Or(place(s.Area), place(s.Name), place(s.Part)) }
func (r Relay) place() string  { return cmp.Or(place(r.Part), place(r.Area), place(r.Name)) }

func (s *survey) findOwnRooms() {
	s.ownRooms = map[string]bool{}
	for _, from := range s.sources {
		if kind, room, _ := thermostat.SplitTopic(from.topic); kind == thermostat.Temperatures {
			s.ownRooms[room] = true
		}
	}
}

// nameRooms gives each sensor a room of its own.
func (s *survey) nameRooms() {
	wanted := map[string]int{}
	for i := range s.Sensors {
		sensor := &s.Sensors[i]
		sensor.Room = cmp.Or(slug(words(sensor.Area)), place(sensor.Name), slug(words(sensor.Name)), "room")
		if sensor.maybeInternal { // the plain name is for a real probe
			sensor.Room += "-analog"
		}
		wanted[sensor.Room]++
	}
	taken, tried := map[string]bool{}, map[string]int{}
	for i := range s.Sensors {
		sensor := &s.Sensors[i]
		stem := sensor.Room
		if part := withoutKind(sensor.Part); wanted[stem] > 1 && part != "" {
			stem += "-" + part
		}
		for sensor.Room = stem; taken[sensor.Room] || s.ownRooms[sensor.Room]; {
			tried[stem]++
			sensor.Room = fmt.Sprint(stem, "-", tried[stem]+1)
		}
		taken[sensor.Room] = true
	}
}

// pair gives a relay a room only if the evidence fits no other relay and no other sensor.
func (s *survey) pair() {
	served := map[string]bool{}
	by := func(evidence string, among []Sensor, ofSensor func(Sensor) string, ofRelay func(Relay) string) {
		sensors, relays := group(among, ofSensor), group(s.Relays, ofRelay)
		for key, candidates := range relays {
			if key == "" || len(candidates) != 1 || len(sensors[key]) != 1 {
				continue
			}
			r, sensor := candidates[0], sensors[key][0]
			apart := r.Area != "" && sensor.Area != "" && !strings.EqualFold(r.Area, sensor.Area)
			if r.Room == "" && !served[sensor.Room] && !apart {
				r.Room, r.Evidence, r.stale, served[sensor.Room] = sensor.Room, evidence, sensor.Stale, true
			}
		}
	}
	found := slices.DeleteFunc(slices.Clone(s.Sensors), func(s Sensor) bool { return s.maybeInternal })
	var own []Sensor
	for room := range s.ownRooms {
		own = append(own, Sensor{Device: Device{Name: room}, Room: room})
	}
	by("the same device", found, func(s Sensor) string { return s.id }, func(r Relay) string { return r.id })
	by("the same area", found, func(s Sensor) string { return strings.ToLower(s.Area) }, func(r Relay) string { return strings.ToLower(r.Area) })
	by("the name of a room on Pipit's own temperature topic", own, Sensor.place, Relay.place)
	by("the same name", found, func(s Sensor) string { return place(s.Name) }, func(r Relay) string { return place(r.Name) })
	by("the same name", found, Sensor.place, Relay.place)
	if s.isLonePair() {
		by("the only sensor and the only relay", found, func(Sensor) string { return "all" }, func(Relay) string { return "all" })
	}

	unpaired := 0
	for i := range s.Relays {
		if r := &s.Relays[i]; r.Room == "" {
			unpaired++
			r.Room = fmt.Sprint(unpairedRoom, "-", unpaired)
		}
	}
}

// isLonePair reports one sensor, one relay, no sign of more, and nothing that sets the two apart.
func (s *survey) isLonePair() bool {
	if len(s.Sensors) != 1 || len(s.Relays) != 1 || len(s.Others)+len(s.ownRooms) > 0 || s.Overflow || s.Gaps != (Gaps{}) {
		return false
	}
	sensor, relay := s.Sensors[0], s.Relays[0]
	maybeNeighbours := sensor.Family == RTL433 || strings.HasPrefix(sensor.Format.Match, "model=") // a radio gateway hears all in range
	return !maybeNeighbours && (sensor.place() == "" || relay.place() == "")
}

func group[T Sensor | Relay](all []T, key func(T) string) map[string][]*T {
	groups := map[string][]*T{}
	for i := range all {
		k := key(all[i])
		groups[k] = append(groups[k], &all[i])
	}
	return groups
}
