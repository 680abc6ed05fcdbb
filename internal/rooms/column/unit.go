package column

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// A claim is what a file says of a column's unit.
type claim struct {
	unit    thermostat.Unit
	guessed bool // from a word or a letter that may mean something else
	strayF  bool // there is an F that was not taken for a unit
}

// or returns c, or else other if c has no unit.
func (c claim) or(other claim) claim {
	if c.unit != "" {
		return c
	}
	other.strayF = other.unit == "" && (c.strayF || other.strayF)
	return other
}

// leastKelvin is far below any room in kelvins, and far above any in Celsius.
const leastKelvin = 200

// checkedAgainst settles a guessed K by the first number of its series.
func (c claim) checkedAgainst(text string) claim {
	if !c.guessed || c.unit != thermostat.Kelvin {
		return c
	}
	if value, err := strconv.ParseFloat(text, 64); err != nil || missing.MatchString(text) {
		return c
	} else if value < leastKelvin {
		return claim{}
	}
	return claim{unit: c.unit}
}

const (
	temperatureWord = `temp(?:eratur[ea]?)?[ _]?(?:in|out)?`
	unitWord        = `((?:milli)?celsius|fahrenheit|kelvin)`
	gap             = `[^\pL\d]`
)

// In each of these the unit is the one group that matched.
var (
	// A degree sign that has been through the wrong code page is ? or U+FFFD.
	withDegrees = regexp.MustCompile(`(?i)(?:[°º˚?\x{FFFD}]|deg(?:rees?)?)[ _.]*(?:([cfk])|` + unitWord + `)(?:\PL|$)|([℃℉])`)
	// A unit's name stands beside a temperature word, in brackets or last, unlike that of Kelvin Hall.
	spelledOut = regexp.MustCompile(`(?i)` + temperatureWord + `\PL*` + unitWord + `(?:\PL|$)|` +
		`(?:^|\PL|(?-i:\p{Ll}))` + unitWord + `\PL*(?:$|temp|[()\[\]])`)
	afterTemperature = regexp.MustCompile(`(?i:(?:` + temperatureWord + gap + `*|(?:^|` + gap + `)t` + gap + `+)(m?c|f|k))(?:` + gap + `|$)|` +
		`(?:^|` + gap + `)t([CFK])$`)

	strayF = regexp.MustCompile(`(?:(?:^|\PL)[Ff]|\p{Ll}F)\s*(?:[(\[].*)?$|[(\[]F[)\]]|(?i:fahrenheit)`)
)

// parseUnit returns the zero Unit for a text that is anything else.
func parseUnit(text string) thermostat.Unit {
	unit, _ := thermostat.ParseUnit(strings.Trim(text, "()[]"))
	return unit
}

// lastUnit returns the last unit that pattern finds in name, and where it begins.
func lastUnit(pattern *regexp.Regexp, name string) (unit thermostat.Unit, at int) {
	for _, match := range pattern.FindAllStringSubmatchIndex(name, -1) {
		for group := range slices.Chunk(match[2:], 2) {
			if group[0] >= 0 {
				unit, at = parseUnit(name[group[0]:group[1]]), group[0]
			}
		}
	}
	return unit, at
}

// claimOf returns what a name and the row of units say. The plainest statement wins.
func (h header) claimOf(name, unitsRow string) claim {
	degrees, _ := lastUnit(withDegrees, name)
	var bracket thermostat.Unit
	// In "Temp °C (F)" the bare letter is a probe's.
	if parts := unitInName.FindStringSubmatch(name); parts != nil && (degrees == "" || len(parts[2]) > 1) {
		bracket = parseUnit(parts[2])
	}
	if stated := cmp.Or(bracket, parseUnit(unitsRow), degrees); stated != "" {
		return claim{unit: stated}
	}
	spelled, _ := lastUnit(spelledOut, name)
	letter, at := lastUnit(afterTemperature, name)
	// Beside temp_e, temp_f is only the next probe.
	if letter != "" && h.place(name[:at]+string(name[at]-1)+name[at+1:]) >= 0 {
		letter = ""
	}
	return claim{unit: cmp.Or(spelled, letter), guessed: true}.or(claim{strayF: strayF.MatchString(name)})
}

var unitName = regexp.MustCompile(`^(units?|unitofmeasurement)$`)

// claim returns what the column's name says, or else a unit column, or else a label such as _field=temp_f.
func (t *table) claim(s series, unitCell string) claim {
	c := t.claimOf(t.name, t.unitsRow.text(t.column))
	if t.ownsUnit {
		c = c.or(claimOfCell(unitCell))
	} else {
		c = c.or(claim{strayF: parseUnit(unitCell) == thermostat.Fahrenheit})
	}
	names := slices.Sorted(maps.Keys(s))
	for _, name := range names {
		if unitName.MatchString(fold(name)) && t.place(name) < 0 { // a tag of InfluxDB 1
			c = c.or(claimOfCell(s[name]))
		}
	}
	for _, name := range names {
		if quantityName.MatchString(fold(name)) {
			c = c.or(header{}.claimOf(s[name], ""))
		}
	}
	return c
}

func claimOfCell(text string) claim { return claim{unit: parseUnit(text), guessed: true} }

// learnUnitColumn finds a column of units, and whether it can only be about the chosen one.
func (t *table) learnUnitColumn(rows []record) {
	t.unitPlace = slices.IndexFunc(t.names, func(c cell) bool { return unitName.MatchString(fold(c.text)) })
	if t.unitPlace < 0 || t.unitPlace+t.shift == t.column {
		t.unitPlace = -1
		return
	}
	if t.ownsUnit = valueName.MatchString(fold(t.name)); t.ownsUnit {
		return
	}
	for place, c := range t.names {
		name := fold(c.text)
		mayMeasure := place+t.shift != t.column && !slices.Contains(t.labels, place) && !timeName.MatchString(name) && !indexName.MatchString(name)
		for _, row := range rows {
			text := t.text(row, place)
			// Among A and B, unit F is a flat or a machine.
			if mayMeasure && isNumber(cell{text: text}) || place == t.unitPlace && text != "" && !missing.MatchString(text) && parseUnit(text) == "" {
				return
			}
		}
	}
	t.ownsUnit = true
}
