package column

import (
	"fmt"
	"maps"
	"regexp"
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

func (s series) equal(other series) bool { return maps.EqualFunc(s, other, sameLabel) }

// sameLabel takes Hall for hall, and 44.0, as pandas writes it, for 44.
func sameLabel(a, b string) bool {
	return strings.EqualFold(a, b) || (a == b+".0" || b == a+".0") && isNumber(cell{text: a}) && isNumber(cell{text: b})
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
		} else if label := s[name]; !sameLabel(label, c.Value) && !sameLabel(value, c.Value) || c.Value == "" && label+value != "" {
			chosen = false
		}
	}
	return s, chosen
}
