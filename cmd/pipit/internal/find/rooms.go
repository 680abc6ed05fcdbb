package find

import (
	"cmp"
	"fmt"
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

// place returns what a name says of where a device is: "hall" for "Hall sensor", and nothing for "Plug 1".
func place(name string) string {
	if rest := withoutKind(name); strings.ContainsFunc(rest, unicode.IsLetter) {
		return rest
	}
	return ""
}

// nameRooms gives each sensor a room of its own.
func (s *survey) nameRooms() {
	wanted := map[string]int{}
	for i := range s.Sensors {
		sensor := &s.Sensors[i]
		sensor.Room = cmp.Or(slug(words(sensor.Area)), place(sensor.Name), slug(words(sensor.Name)), "room")
		wanted[sensor.Room]++
	}
	taken, tried := map[string]bool{}, map[string]int{}
	for i := range s.Sensors {
		sensor := &s.Sensors[i]
		stem := sensor.Room
		if part := withoutKind(sensor.Part); wanted[stem] > 1 && part != "" {
			stem += "-" + part
		}
		// A room that has readings on Pipit's own topic is another sensor's.
		for sensor.Room = stem; taken[sensor.Room] || s.latest(thermostat.Temperatures.Topic(sensor.Room)).payload != nil; {
			tried[stem]++
			sensor.Room = fmt.Sprint(stem, "-", tried[stem]+1)
		}
		taken[sensor.Room] = true
	}
}

// pair gives a relay a room only if the evidence fits no other relay and no other sensor.
func (s *survey) pair() {
	served := map[string]bool{}
	by := func(evidence string, ofSensor func(Sensor) string, ofRelay func(Relay) string) {
		sensors, relays := group(s.Sensors, ofSensor), group(s.Relays, ofRelay)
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
	where := func(sensor Sensor) string { return cmp.Or(place(sensor.Area), place(sensor.Name)) }
	by("the same device", func(s Sensor) string { return s.id }, func(r Relay) string { return r.id })
	by("the same area", func(s Sensor) string { return strings.ToLower(s.Area) }, func(r Relay) string { return strings.ToLower(r.Area) })
	by("the same name", func(s Sensor) string { return place(s.Name) }, func(r Relay) string { return place(r.Name) })
	by("the same name", where, func(r Relay) string { return cmp.Or(place(r.Part), place(r.Area), place(r.Name)) })
	if !s.Overflow && s.Gaps == (Gaps{}) && len(s.Others) == 0 {
		by("the only sensor and the only relay", func(Sensor) string { return "all" }, func(Relay) string { return "all" })
	}

	unpaired := 0
	for i := range s.Relays {
		if r := &s.Relays[i]; r.Room == "" {
			unpaired++
			r.Room = fmt.Sprint(unpairedRoom, "-", unpaired)
		}
	}
}

func group[T Sensor | Relay](all []T, key func(T) string) map[string][]*T {
	groups := map[string][]*T{}
	for i := range all {
		k := key(all[i])
		groups[k] = append(groups[k], &all[i])
	}
	return groups
}
