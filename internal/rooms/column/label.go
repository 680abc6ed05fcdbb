package column

import (
	"regexp"
	"slices"
	"strings"
)

// These match folded names.
var (
	// In any file, such a column says whose a row is.
	sourceName = regexp.MustCompile(`^((entity|statistic|device|sensor|station|node|probe|room)(id|name)|topic|room|location)$`)
	// These do too, unless they count the rows or hold readings.
	originName = regexp.MustCompile(`^(device|sensor|series|tags?|host|station|node|probe|channel|source|zone|model|id)$`)
	// A column of values that does not say what they are, and the columns that then do.
	valueName    = regexp.MustCompile(`^(value|val|state|reading|payload|mean)$`)
	quantityName = regexp.MustCompile(`^(entityid|statisticid|topic|series|name|field|measurement|metric|variable|parameter|quantity|type|kind|key|item|units?|unitofmeasurement)$`)

	timeName  = regexp.MustCompile(`^((local|utc|unix)?(date|time|datetime|timestamp)(local|utc|s|ms)?|t|ts|at|epoch|elapsed|millis|seconds?|minutes?|hours?|day|weekday|week|month|year)(\(.*\))?$`)
	indexName = regexp.MustCompile(`^(|unnamed:.*|index|row|no\.?|n|id|sample|seq|count|counter|table|start|stop)$`)

	// The columns of a Flux table that may change within a series.
	fluxOwnName = regexp.MustCompile(`^(|table|start|stop|time|value)$`)
	fluxKeyName = regexp.MustCompile(`^(result|field|measurement)$`)
)

var (
	date     = regexp.MustCompile(`^(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\d\d?:\d\d(:\d\d)?$)`)
	fraction = regexp.MustCompile(`^[-+]?\d*[.,]\d*[1-9]\d*$`)
)

// A dialect is a kind of table that has its own way to tell series apart. In a
// plain one, that is a guess.
type dialect int

const (
	plain       dialect = iota
	flux                // InfluxDB 2, with a row for each field
	fluxPivoted         // with a column for each field
	influxQL            // InfluxDB 1
	homeAssistant
)

func dialectOf(h header) dialect {
	has := h.folded()
	exactly := func(name string) bool {
		return slices.ContainsFunc(h.names, func(c cell) bool { return strings.EqualFold(c.text, name) })
	}
	switch {
	case has["value"] && (exactly("_field") || exactly("_measurement")):
		return flux
	case has["table"] && has["result"] && exactly("_time"):
		return fluxPivoted
	case has["name"] && has["time"] && has["tags"], len(h.names) > 2 && h.names[0].text == "name" && h.names[1].text == "time":
		return influxQL
	case exactly("entity_id") && has["state"]:
		return homeAssistant
	}
	return plain
}

// isLabel reports whether the cell at place tells which series a row belongs to.
// counts says that the column is one of the counters.
func (t *table) isLabel(place int, first record, counts bool) bool {
	name, text := fold(t.names[place].text), t.text(first, place)
	grouped, datatype := t.annotations["#group"].text(place), t.annotations["#datatype"].text(place)
	isWord := text != "" && !missing.MatchString(text) && !isNumber(cell{text: text})
	isOrigin := sourceName.MatchString(name) || originName.MatchString(name) && (isWord && name != "id" || !counts)
	switch {
	case place+t.shift == t.column:
		return false
	case t.dialect == homeAssistant:
		return name == "entityid"
	case grouped == "true" && !fluxOwnName.MatchString(name),
		fluxKeyName.MatchString(name) && (t.dialect == flux || t.dialect == fluxPivoted),
		t.dialect == influxQL && (name == "tags" || name == "name" && (t.place("tags") >= 0 || valueName.MatchString(fold(t.name)))):
		return true
	case name == "table" && t.dialect == fluxPivoted:
		return grouped == "" // then nothing else shows which columns are tags
	case timeName.MatchString(name), date.MatchString(text):
		return false
	case t.dialect == flux: // all the rest are tags, unless a query or a later tool added them
		return (datatype == "" || datatype == "string") && (isOrigin || !counts && !indexName.MatchString(name) && name != "value")
	case fraction.MatchString(text), missing.MatchString(text):
		return false
	case t.dialect != plain: // a number is a field
		return isOrigin && (isWord || sourceName.MatchString(name))
	}
	return isOrigin || !counts && quantityName.MatchString(name) && valueName.MatchString(fold(t.name))
}

// counters returns the names of the columns that change within what may be one series:
// on every row, or as a measurement does.
func (t *table) counters(rows []record) map[string]bool {
	var keys, times []int
	for place, c := range t.names {
		if name := fold(c.text); timeName.MatchString(name) {
			times = append(times, place)
		} else if t.dialect == flux && (name == "table" || fluxKeyName.MatchString(name)) {
			keys = append(keys, place)
		}
	}
	var alike []record
	for _, row := range rows {
		if t.joined(row, keys) == t.joined(rows[0], keys) {
			alike = append(alike, row)
		}
	}
	// Two rows from one moment are of two series, so what differs in them may be a label.
	if len(alike) < 2 || times != nil && !t.allDiffer(alike, times...) {
		return nil
	}
	counters := map[string]bool{}
	for place, c := range t.names {
		first := t.text(alike[0], place)
		counters[c.text] = t.allDiffer(alike, place) ||
			fraction.MatchString(first) && slices.ContainsFunc(alike, func(row record) bool { return t.text(row, place) != first })
	}
	return counters
}

func (t *table) allDiffer(rows []record, places ...int) bool {
	seen := map[string]bool{}
	for _, row := range rows {
		seen[t.joined(row, places)] = true
	}
	return len(seen) == len(rows)
}

func (t *table) joined(row record, places []int) string {
	var texts []string
	for _, place := range places {
		texts = append(texts, t.text(row, place))
	}
	return strings.Join(texts, "\x00")
}
