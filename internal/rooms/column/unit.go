package column

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// In each of these the unit is the one group that matched.
var (
	inBrackets = regexp.MustCompile(`[(\[]([^()\[\]]*)[)\]]`)
	// A degree sign that has been through the wrong code page is ? or U+FFFD.
	spelledOut = regexp.MustCompile(`(?i)(?:[°º˚?\x{FFFD}]|deg(?:rees?)?)[ _.]*([cfk])(?:\PL|$)|([℃℉]|(?:milli)?celsius|fahrenheit|kelvin)`)
	loneLetter = regexp.MustCompile(`(?i:temp(?:erature?)?(?:in|out)?\d*[^\pL\d]*(m?c|f|k))(?:\PL|$)|` +
		`(?:[^\pL\d](mC|[CFKcfk])|\p{Ll}([CFK]))\s*(?:[(\[].*)?$`)
	thermocouple = regexp.MustCompile(`(?i)type\W?k\b|\bk\W?type`)
)

// parseUnit returns the zero Unit for a text that is anything else.
func parseUnit(text string) thermostat.Unit {
	unit, _ := thermostat.ParseUnit(strings.Trim(text, "()[]"))
	return unit
}

func matchUnit(pattern *regexp.Regexp, name string) thermostat.Unit {
	for _, groups := range pattern.FindAllStringSubmatch(name, -1) {
		if unit := parseUnit(cmp.Or(groups[1:]...)); unit != "" {
			return unit
		}
	}
	return ""
}

// unitOf returns the unit that a name states, however it is joined to the rest,
// or that the row of units gives. The plainest statement wins.
func (h header) unitOf(name, unitsRow string) thermostat.Unit {
	return cmp.Or(matchUnit(inBrackets, name), parseUnit(unitsRow), matchUnit(spelledOut, name), h.unitByLetter(name))
}

func (h header) unitByLetter(name string) thermostat.Unit {
	unit := matchUnit(loneLetter, thermocouple.ReplaceAllString(name, ""))
	// Beside "Probe E", "Probe F" is only the next probe.
	if last := strings.LastIndexAny(name, "CFKcfk"); last >= 0 && h.place(name[:last]+string(name[last]-1)+name[last+1:]) >= 0 {
		return ""
	}
	return unit
}
