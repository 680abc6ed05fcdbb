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

var fluxOnlyName = regexp.MustCompile(`(?i)^_(value|field|measurement)$`)

// A dialect is a kind of table that has its own way to tell series apart.
type dialect int

const (
	plain       dialect = iota
	flux                // InfluxDB 2, with a row for each field
	fluxPivoted         // with a column for each field
	influxQL            // InfluxDB 1
)

func dialectOf(h header) dialect {
	has := h.folded()
	switch {
	case has["value"] && slices.ContainsFunc(h.names, func(c cell) bool { return fluxOnlyName.MatchString(c.text) }):
		return flux
	case has["table"] && has["result"] && has["time"]:
		return fluxPivoted
	case has["name"] && has["time"] && has["tags"], len(h.names) > 2 && h.names[0].text == "name" && h.names[1].text == "time":
		return influxQL
	}
	return plain
}

// isLabel reports whether the cell at place tells which series a row belongs to.
func (t *table) isLabel(place int, sample record) bool {
	name, text := fold(t.names[place].text), t.text(sample, place)
	grouped, datatype := t.annotations["#group"].text(place), t.annotations["#datatype"].text(place)
	isWord := text != "" && !missing.MatchString(text) && !isNumber(cell{text: text})
	switch {
	case place+t.shift == t.column:
		return false
	case t.dialect == flux: // all the rest are tags, unless a query added them
		return !fluxOwnName.MatchString(name) && (grouped == "true" || datatype == "" || datatype == "string")
	case name == "result" && t.dialect == fluxPivoted, grouped == "true" && !fluxOwnName.MatchString(name):
		return true
	case name == "table" && t.dialect == fluxPivoted:
		return grouped == "" // then nothing else shows which columns are tags
	case t.dialect == influxQL && (name == "name" && t.place("tags") >= 0 || name == "tags" || isWord && originName.MatchString(name)):
		return true
	case (quantityName.MatchString(name) || originName.MatchString(name)) && valueName.MatchString(fold(t.name)):
		return true
	}
	return sourceName.MatchString(name) || isWord && placeName.MatchString(name)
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
		case t.dialect == influxQL && strings.EqualFold(name, "tags") && strings.Contains(text, "="):
			for _, parts := range tag.FindAllStringSubmatch(text, -1) {
				s[escaped.ReplaceAllString(parts[1], "$1")] = escaped.ReplaceAllString(parts[2], "$1")
			}
		case text == "" && t.dialect == plain:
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
