package thermostat

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strings"
)

var (
	// These match names in the form that snakeCase gives them.
	temperatureName = regexp.MustCompile(`(^|_)(temp(erature)?s?\d*[cfk]?|t_?[cf]|celsius|fahrenheit)(_|$)`)
	settingName     = regexp.MustCompile(`(^|_)(units?|scale|calibration|offset|precision|sensitivity|` +
		`set|setpoint|target|min|max|alarm|threshold|colou?r|dew|dewpoint|mode|display|interval|report)(_|$)`)
	unitInName = regexp.MustCompile(`(?:^|_|^t|temp|temperature)(c|f|k|celsius|fahrenheit|kelvin)$`)

	camelHump  = regexp.MustCompile(`([a-z])([A-Z])`)
	separators = regexp.MustCompile(`[^a-z0-9]+`)
	digitsOnly = regexp.MustCompile(`^\d+$`)
)

func snakeCase(name string) string {
	name = strings.ToLower(camelHump.ReplaceAllString(name, "${1}_${2}"))
	return strings.Trim(separators.ReplaceAllString(name, "_"), "_")
}

// markTemperatures works out from names which fields are measured temperatures,
// and the unit of every field, since a setting may pick any of them.
func (fs fields) markTemperatures() {
	beside, overall := fs.statedUnits()
	for i := range fs {
		f := &fs[i]
		name := snakeCase(f.key)
		isValue := name == "value"
		if isValue || digitsOnly.MatchString(name) {
			name = snakeCase(f.parent)
		}
		f.unit = cmp.Or(unitOfName(name), beside[f.parent], overall)
		f.isTemperature = (temperatureName.MatchString(name) || isValue && beside[f.parent] != "") &&
			!settingName.MatchString(snakeCase(f.path))
	}
}

// statedUnits finds each object's "unit" field, and Tasmota's TempUnit, which
// holds for the whole payload. Zigbee2MQTT's temperature_unit is left alone: it
// is the unit of the device's display, and the values stay in Celsius.
func (fs fields) statedUnits() (beside map[string]Unit, overall Unit) {
	beside = map[string]Unit{}
	for _, f := range fs {
		switch strings.ToLower(f.key) {
		case "tempunit":
			overall, _ = ParseUnit(f.value)
		case "unit", "units", "unit_of_measurement":
			beside[f.parent], _ = ParseUnit(f.value)
		}
	}
	return beside, overall
}

func unitOfName(name string) Unit {
	parts := unitInName.FindStringSubmatch(name)
	if parts == nil {
		return ""
	}
	unit, _ := ParseUnit(parts[1]) // the pattern admits only known units
	return unit
}

// temperature returns the only temperature among fs. It never chooses between two.
func (fs fields) temperature() (field, error) {
	distinct := fs.temperatures()
	switch len(distinct) {
	case 0:
		return field{}, missingf("no temperature among %s: set the field", fs.paths())
	case 1:
		return distinct[0], nil
	}
	return field{}, fmt.Errorf("%d temperatures %s: set the field to choose one", len(distinct), distinct.paths())
}

func (fs fields) temperatures() fields {
	all := fs.where(func(f field) bool { return f.isTemperature })
	return all.where(func(f field) bool { return !all.restatesInFahrenheit(f) })
}

// restatesInFahrenheit reports whether f only repeats its neighbour in Celsius,
// as Shelly's tF does tC.
func (fs fields) restatesInFahrenheit(f field) bool {
	const rounding = 0.5
	if f.unit != Fahrenheit || len(fs) != 2 {
		return false
	}
	other := fs[0]
	if other == f {
		other = fs[1]
	}
	if other.parent != f.parent || other.unit != Celsius {
		return false
	}
	a, errA := f.celsius("")
	b, errB := other.celsius("")
	return errA != nil && errB != nil || errA == nil && errB == nil && math.Abs(a-b) <= rounding
}
