package column

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// anyValue in a Condition lets a column differ from row to row.
const anyValue = "*"

// A Condition chooses the rows that have a value in a column or an InfluxDB tag.
type Condition struct{ Column, Value string }

// ParseCondition reads COLUMN=VALUE.
func ParseCondition(written string) (Condition, error) {
	column, value, found := strings.Cut(written, "=")
	if column = strings.TrimSpace(column); !found || column == "" || strings.Contains(written, "\n") {
		return Condition{}, fmt.Errorf("where %q: want COLUMN=VALUE, such as _field=temperature", written)
	}
	return Condition{column, strings.TrimSpace(value)}, nil
}

func (c Condition) String() string { return fmt.Sprintf("%.200q", c.Column+"="+c.Value) }

// A series is whose a row is, and what it measures: its labels, by their columns' names.
type series map[string]string

// These match folded names.
var (
	// In any file, such a column tells series apart.
	sourceName = regexp.MustCompile(`^((entity|statistic|device|sensor|station|node|probe)(id|name)|topic)$`)
	// These do unless they hold numbers, which may be readings.
	placeName = regexp.MustCompile(`^(device|sensor|room|series)$`)
	// A column of values that does not say what they are, and the columns that then do.
	valueName    = regexp.MustCompile(`^(value|val|state|reading|payload|mean)$`)
	quantityName = regexp.MustCompile(`^(entityid|statisticid|topic|series|name|field|measurement|metric|variable|parameter|quantity|type|kind|key|item|units?|unitofmeasurement)$`)
	originName   = regexp.MustCompile(`^(device|sensor|room|tags?|location|host|station|node|probe|channel|source|zone)$`)

	// The columns of a Flux table that may change within a series.
	fluxOwnName = regexp.MustCompile(`^(|table|start|stop|time|value)$`)
)

// isLabel reports whether the cell at place tells which series the row belongs to.
func (t *table) isLabel(place int, sample record) bool {
	name := fold(t.names[place].text)
	grouped, datatype := t.annotations["#group"].text(place), t.annotations["#datatype"].text(place)
	switch {
	case place+t.shift == t.column:
		return false
	case t.isFlux() && t.place("_value") >= 0: // all the rest are tags, unless a query added them
		return !fluxOwnName.MatchString(name) && (grouped == "true" || datatype == "" || datatype == "string")
	case t.isFlux() && grouped != "" && !sourceName.MatchString(name): // pivoted, with a column for each field
		return name == "result" || grouped == "true" && !fluxOwnName.MatchString(name)
	case t.isFlux() && (name == "table" || name == "result"):
		return true
	case t.isInfluxQL() && t.has("tags") && place < 2:
		return true
	case valueName.MatchString(fold(t.name)) && (quantityName.MatchString(name) || originName.MatchString(name)):
		return true
	}
	text := t.text(sample, place)
	isWord := text != "" && !missing.MatchString(text) && !isNumber(cell{text: text})
	return sourceName.MatchString(name) ||
		isWord && (placeName.MatchString(name) || t.isInfluxQL() && (place == 0 || originName.MatchString(name)))
}

func (h header) has(name string) bool {
	return slices.ContainsFunc(h.names, func(c cell) bool { return c.text == name })
}

func (h header) isFlux() bool {
	return h.has("_value") && (h.has("_time") || h.has("_field")) || h.has("table") && (h.has("result") || h.has("_time"))
}

// isInfluxQL recognises InfluxDB 1's name,tags,time and name,time.
func (h header) isInfluxQL() bool {
	names := record{cells: h.names}
	return names.text(0) == "name" && (names.text(1) == "tags" || names.text(1) == "time")
}

// A tag of InfluxDB 1, in which a backslash escapes a comma, a space or an equals sign.
var (
	tag     = regexp.MustCompile(`((?:\\.|[^\\,=])+)=((?:\\.|[^\\,])*)`)
	escaped = regexp.MustCompile(`\\([, =])`)
)

// seriesOf returns the labels of a row.
func (t *table) seriesOf(row record) series {
	s := series{}
	for _, place := range t.labels {
		name, text := t.names[place].text, t.text(row, place)
		switch {
		case name == "tags" && t.isInfluxQL() && strings.Contains(text, "="):
			for _, parts := range tag.FindAllStringSubmatch(text, -1) {
				s[escaped.ReplaceAllString(parts[1], "$1")] = escaped.ReplaceAllString(parts[2], "$1")
			}
		case text == "" && !t.isFlux() && !t.isInfluxQL():
			s[name] = t.previous[name] // a logger may name itself only once
		default:
			s[name] = text
		}
	}
	maps.DeleteFunc(s, func(_, value string) bool { return value == "" })
	t.previous = s
	return s
}

// choose reports whether a row meets every condition, and returns its series
// without the labels that may have any value.
func (t *table) choose(row record, where []Condition) (s series, chosen bool) {
	s, chosen = maps.Clone(t.seriesOf(row)), true
	for _, c := range where {
		name, value := c.Column, ""
		if place := t.place(name); place >= 0 && s[name] == "" {
			name, value = t.names[place].text, t.text(row, place)
		}
		if c.Value == anyValue {
			delete(s, name)
		} else if label := s[name]; label != c.Value && value != c.Value || c.Value == "" && label+value != "" {
			chosen = false
		}
	}
	return s, chosen
}
