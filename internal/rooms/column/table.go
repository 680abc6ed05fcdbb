package column

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
)

// A table is a header and the rows below it. An InfluxDB export, or files that
// were joined, have several, and the column may move from one to the next.
type table struct {
	header
	dialect     dialect
	annotations map[string]record // Flux's rows above the header, by their first cell
	shift       int               // 1 if the rows begin with a number that has no name
	name        string            // of the column
	column      int               // its place in a row, or -1 if this table lacks it
	unitsRow    record
	labels      []int  // the places of the names that tell series apart; known from the first row
	unitPlace   int    // of a column of units, or -1
	ownsUnit    bool   // that column is about this one
	previous    series // of the row above, or nil before the first
}

var annotation = regexp.MustCompile(`^#(group|datatype|default)$`)

func newTable(h header, name string, shift int, annotations map[string]record) (table, error) {
	t := table{header: h, dialect: dialectOf(h), annotations: annotations, shift: shift, column: -1}
	places := h.find(name)
	if len(places) > 1 {
		return t, h.ambiguous(name, places)
	} else if len(places) == 1 {
		t.name, t.column = h.names[places[0]].text, places[0]+shift
	}
	return t, nil
}

// annotationsAbove returns the Flux annotations among the lines above the header.
func (h header) annotationsAbove(ahead []line) map[string]record {
	found := map[string]record{}
	for _, l := range ahead[:h.at] {
		if cells, err := split(l.text, h.separator); err == nil && annotation.MatchString(cells[0].text) {
			found[cells[0].text] = record{l.number, cells}
		}
	}
	return found
}

// text returns what a row has for the name at place.
func (t *table) text(row record, place int) string {
	return cmp.Or(row.text(place+t.shift), t.annotations["#default"].text(place))
}

// ownRows returns the rows up to where another table begins.
func (t *table) ownRows(rows []record, name string) (own []record) {
	for _, row := range rows {
		if annotation.MatchString(row.cells[0].text) || t.isFollowedBy(row.cells, name) {
			break
		} else if row.number != t.unitsRow.number {
			own = append(own, row)
		}
	}
	return own
}

// learn works out the labels and the unit column from the first rows.
func (t *table) learn(rows []record, counters map[string]bool) {
	for place, c := range t.names {
		if t.isLabel(place, rows[0], counters[c.text]) {
			t.labels = append(t.labels, place)
		}
	}
	t.learnUnitColumn(rows)
}

// cells returns how many cells a row should have, and how many it may use.
func (t *table) cells() (named, most int) {
	named = width(t.names) + t.shift
	return named, max(len(t.names), named)
}

var (
	missing  = regexp.MustCompile(`(?i)^(na|n/a|#n/a|nan|inf|null|none|error|unavailable)$`)
	hasValue = regexp.MustCompile(`^[-+(]?\d|` + missing.String())
)

// isUnits reports whether a table's first row is only words, above a column of numbers.
func (t *table) isUnits(first, second record) bool {
	return t.column < len(first.cells) && isNumber(cell{text: second.text(t.column)}) &&
		!slices.ContainsFunc(first.cells, func(c cell) bool { return isNumber(c) || hasValue.MatchString(c.text) })
}

func (t *table) checkWidth(row record) error {
	_, most := t.cells()
	if width(row.cells) <= most {
		return nil
	}
	wayOut := "name every column, and quote cells that hold the separator"
	if t.separator == ',' && !showsNoSplitNumber(row) {
		wayOut = "if its numbers have decimal commas, quote them or separate the cells with semicolons"
	}
	return fmt.Errorf("line %d has %d cells where %d are expected: %s", row.number, width(row.cells), most, wayOut)
}
