package thermostat

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// ErrNoReading says that a device's message is about something else, such as its battery.
var ErrNoReading = errors.New("no reading")

// A Reading is a temperature, with what its payload says of when it was made.
type Reading struct {
	Celsius float64
	At      time.Time     // zero unless the payload states a time that cannot be misread
	Before  time.Duration // how long before it was sent, which needs no clock
}

// A Source reads the messages on one of a device's own topics, which may carry more than
// the room's temperature. It holds what follows from the topic and the Format alone.
type Source struct {
	Topic string

	format             Format
	bareUnit, jsonUnit Unit // that the topic gives a bare number, and a field
	namesChip          bool // the Format's field is a chip's
}

// On returns the Source for a topic.
func (f Format) On(topic string) Source {
	s := Source{Topic: topic, format: f, namesChip: namesChip(f.Field)}
	s.bareUnit, s.jsonUnit = unitsOfTopic(topic)
	return s
}

// Read is Source.Read for a single message.
func (f Format) Read(topic string, payload []byte) (Reading, error) { return f.On(topic).Read(payload) }

// Read is Format.Parse for a device's message. ErrNoReading and ErrOtherDevice are no faults.
func (s Source) Read(payload []byte) (Reading, error) {
	f := s.format
	all, err := f.fields(payload)
	if err != nil {
		return Reading{}, err
	}
	candidates := all.newest()
	if !s.namesChip {
		candidates = candidates.withoutChips(f.Field)
	}
	found, err := f.pick(candidates)
	if _, missing := errors.AsType[missingError](err); missing {
		if chips := all.where(func(f field) bool { return f.isTemperature && all.isChip(f) }); chips != nil {
			err = fmt.Errorf("%w; the device's own chip %s is not the room", err, chips.paths())
		}
		if !candidates.isFullReport() {
			err = fmt.Errorf("%w: %w", ErrNoReading, err)
		}
	}
	if err != nil {
		return Reading{}, err
	}
	reading, topicUnit := all.date(found), s.jsonUnit
	if found.path == "" {
		topicUnit = s.bareUnit
	}
	reading.Celsius, err = f.celsius(found, topicUnit)
	return reading, err
}

// isFullReport reports that a device is listing all that it measures, so that a probe
// which is not there has failed. The keys are Tasmota's.
func (fs fields) isFullReport() bool {
	return slices.ContainsFunc(fs, func(f field) bool { return f.isTemperature || f.path == "Time" || f.key == "TempUnit" })
}

var (
	chipObject = regexp.MustCompile(`(?i)(^|\.)(esp32|cpu|mcu|soc|chip|(switch|cover|light):\d+\.temperature)$`)
	// This matches a name in the form that snakeCase gives it.
	chipKey = regexp.MustCompile(`(^|_)(device|internal|cpu|mcu|soc|chip|core|board|pcb)_?temp(erature)?(_[cf])?$|^temp(erature)?_(cpu|mcu|soc|chip|core)$`)
)

// isChip reports that f is the temperature of the device's own electronics.
func (fs fields) isChip(f field) bool {
	// A Shelly switch reports its own beside its output.
	return f.isNamedAsChip() || f.parent == "temperature" && slices.ContainsFunc(fs, func(f field) bool { return f.path == "output" })
}

func (f field) isNamedAsChip() bool {
	return chipKey.MatchString(snakeCase(f.key)) || chipObject.MatchString(f.parent)
}

// namesChip reports that a field setting asks for a chip. A bare "Temperature" does not,
// or the chip would take over from a probe that has dropped out.
func namesChip(setting string) bool {
	named := field{key: setting}
	if i := strings.LastIndex(setting, "."); i >= 0 {
		named = field{parent: setting[:i], key: setting[i+1:]}
	}
	return named.isNamedAsChip()
}

// withoutChips leaves out the chips' temperatures, but for one at exactly this path.
func (fs fields) withoutChips(path string) fields {
	return fs.where(func(f field) bool { return !f.isTemperature || strings.EqualFold(f.path, path) || !fs.isChip(f) })
}

// A lone letter is a unit only straight after the word, as a topic may hold a name such as temp_sensor_f.
var unitInLevel = regexp.MustCompile(`(?:(?:^|_)(?:temp|temperature|deg)_?|^t_?)([cfk])$|(celsius|fahrenheit|kelvin)$`)

// unitsOfTopic reads the last level that names a temperature: temperature_F, or temperature
// before a level F. JSON comes on a device's topic, where temp_f may be one of temp_a to temp_f.
func unitsOfTopic(topic string) (bare, inJSON Unit) {
	next := ""
	for _, level := range slices.Backward(strings.Split(topic, "/")) {
		name := snakeCase(level)
		if !temperatureName.MatchString(name) {
			next = level
			continue
		}
		if next == "F" || next == "K" {
			name += "_" + strings.ToLower(next)
		}
		parts := unitInLevel.FindStringSubmatch(name)
		if parts != nil {
			bare, _ = ParseUnit(parts[1] + parts[2]) // the pattern admits only known units
			if strings.HasPrefix(name, "temperature") || parts[2] != "" {
				inJSON = bare
			}
		}
		break
	}
	return bare, inJSON
}
