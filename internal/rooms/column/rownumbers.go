package column

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
)

var counterName = regexp.MustCompile(`^(|id|index|idx|n|no\.?|nr\.?|num|number|row|sample|seq|step|t|time)$`)

// shift is 1 if the rows begin with a number that the header has no name for,
// as R writes them, and else 0. Other rows that are too long fail in their turn.
func (h header) shift(rows []record) (int, error) {
	n := width(h.names)
	if !numbered(rows, n) {
		return 0, nil
	}
	first, namesACounter := rows[0], counterName.MatchString(fold(h.names[0].text))
	switch {
	case !usesCell(rows, n):
		if namesACounter || len(h.names) > n || len(rows) == 1 || !countsUp(rows) {
			return 0, nil // each row merely ends in a separator
		}
		return 0, fmt.Errorf("line %d has one cell more than the header: if the first is a row number, give it a name; "+
			"if not, end the header with a separator as the rows do", first.number)
	case first.cells[0].quoted && (n == 1 || !namesACounter):
		return 1, nil
	case h.separator == ',' && !slices.ContainsFunc(rows, showsNoSplitNumber):
		return 0, fmt.Errorf("line %d has one cell more than the header: if the first is a row number, give it a name; "+
			"if the numbers have decimal commas, separate the cells with semicolons", first.number)
	case namesACounter:
		return 0, fmt.Errorf("line %d has one cell more than the header, and either the first or the last lacks a name: add it", first.number)
	}
	return 1, nil
}

// numbered reports whether every row is a row number and then n cells. R quotes
// its numbers and keeps them through a selection; bare ones must count up.
func numbered(rows []record, n int) bool {
	quoted, seen := true, map[string]bool{}
	for _, r := range rows {
		first := r.cells[0]
		if len(r.cells) <= n || width(r.cells) > n+1 || !wholeNumber.MatchString(first.text) || seen[first.text] {
			return false
		}
		quoted, seen[first.text] = quoted && first.quoted, true
	}
	return len(rows) > 0 && (quoted || countsUp(rows))
}

// countsUp reports whether the first cells count from 0 or from 1.
func countsUp(rows []record) bool {
	start := 1
	if rows[0].cells[0].text == "0" {
		start = 0
	}
	for i, r := range rows {
		if r.cells[0].text != strconv.Itoa(start+i) {
			return false
		}
	}
	return true
}

func usesCell(rows []record, place int) bool {
	return slices.ContainsFunc(rows, func(r record) bool { return width(r.cells) > place })
}

var wholeNumber = regexp.MustCompile(`^[-+]?\d+$`)

// showsNoSplitNumber reports whether no two cells of r can be the halves of 21,4.
func showsNoSplitNumber(r record) bool {
	half := func(c cell) bool { return !c.quoted && wholeNumber.MatchString(c.text) }
	if slices.ContainsFunc(r.cells, func(c cell) bool { return decimalMark(c.text) == '.' }) {
		return true
	}
	for i := range r.cells[1:] {
		if half(r.cells[i]) && half(r.cells[i+1]) {
			return false
		}
	}
	return true
}
