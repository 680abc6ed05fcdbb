package thermostat

import (
	"slices"
	"strings"
)

// A Found is a temperature in a device's message, and the Format that picks it.
type Found struct {
	Format  Format
	Celsius float64
}

// maxFound bounds the work, as each candidate is read back from the payload.
const maxFound = 32

// Survey returns the temperatures in a message that could be a room's. A bare
// number counts only if its topic names a temperature.
func Survey(topic string, payload []byte) []Found {
	all, err := parseFields(payload)
	if err != nil {
		return nil
	}
	var formats []Format
	if len(all) == 1 && all[0].path == "" && namesTemperature(topic) {
		formats = append(formats, Format{})
	}
	temperatures := all.newest().withoutChips("").temperatures()
	for _, f := range temperatures[:min(len(temperatures), maxFound)] {
		var format Format
		if id := slices.IndexFunc(all, func(id field) bool { return id.key == "Id" && id.parent == f.parent }); id >= 0 {
			format.Probe = all[id].value
		} else if len(temperatures) > 1 {
			format.Field = f.path
		}
		formats = append(formats, format)
	}
	var found []Found
	for _, format := range formats {
		if reading, err := format.Read(topic, payload); err == nil {
			found = append(found, Found{format, reading.Celsius})
		}
	}
	return found
}

func namesTemperature(topic string) bool {
	for _, level := range slices.Backward(strings.Split(topic, "/")) {
		name := snakeCase(level)
		if settingName.MatchString(name) || chipKey.MatchString(name) {
			return false
		}
		if temperatureName.MatchString(name) {
			return true
		}
	}
	return false
}
