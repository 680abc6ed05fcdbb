// Package column owns reading one column out of a CSV file as people really
// save them: in any common encoding, with any common separator and decimal
// mark, under a title, with gaps. It knows nothing of topics, and converts no unit.
package column

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/text"
)

// sampleLines is how far the header may be from the top, and how many lines are
// looked at to learn the file's habits. The rest streams.
const sampleLines = 100

// A Reader reads the cells of one column, from the rows of one series.
type Reader struct {
	name      string // as it was asked for
	where     []Condition
	lines     *lines
	table     table
	notation  notation
	firstRows []record        // of the first table, until it has learned from them
	counters  map[string]bool // the names that those rows show to be no labels

	annotations map[string]record // for the next table
	chosen      seriesList        // of the rows so far
	warned      bool              // of a second series, in a file that is no export
	others      seriesList        // those that where left out
	claim       claim
	claimFrom   series // the labels that claim was worked out from
	unitCell    string // the latest in a column of units
	cellsAbove  int    // in the row before
}

// A Cell is the column's part of one row.
type Cell struct {
	Line int
	// Text is a number with a decimal point, other text as it is, or empty.
	Text string
	// Unit is the unit of temperature that the file states for it, if any.
	Unit thermostat.Unit
	// MayBeFahrenheit says that there is no Unit, but an F that may have been meant as one.
	MayBeFahrenheit bool
	// Warning says why Text is empty, or why it is in doubt.
	Warning string
}

// ParseDecimal reads the name of a decimal mark. An empty name is 0: the file decides.
func ParseDecimal(name string) (mark byte, err error) {
	switch strings.ToLower(strings.TrimSpace(name)) {
	case "":
		return 0, nil
	case "point", ".":
		return '.', nil
	case "comma", ",":
		return ',', nil
	}
	return 0, fmt.Errorf("unknown decimal mark %q: use point or comma", name)
}

// Open finds the named column in r. The name may be empty if there is only one.
// decimal, if not 0, settles numbers such as 1,234 that can be read in two ways.
//
// If the rows that where leaves of an InfluxDB or Home Assistant export are of several
// series, Open fails. Only in an r that cannot be read twice may a second series come
// as a later error of Next. In any other file it is a Warning of one Cell.
func Open(r io.Reader, name string, decimal byte, where ...Condition) (*Reader, error) {
	rewind := rewinder(r)
	reader, err := open(r, name, decimal, where)
	if err != nil {
		return nil, err
	}
	sample := *reader
	sample.lines = &lines{ahead: reader.lines.ahead}
	if err := sample.survey(); rewind == nil || sample.table.dialect == plain && err == nil {
		reader.chosen = sample.chosen // so that a warning comes at once, and names them all
		return reader, err
	}
	if err := cmp.Or(reader.survey(), rewind()); err != nil {
		return nil, err
	}
	return open(r, name, decimal, where)
}

func open(r io.Reader, name string, decimal byte, where []Condition) (*Reader, error) {
	ls := newLines(text.NewReader(r))
	if err := ls.lookAhead(sampleLines); err != nil {
		return nil, err
	}
	if len(ls.ahead) > 0 && isBinary(ls.ahead[0].text) {
		return nil, errors.New("this is not text: if it is a spreadsheet, save it as CSV; if it is compressed, unpack it")
	}
	h, err := findHeader(ls.ahead, name)
	if err != nil {
		return nil, err
	}
	rows := slices.DeleteFunc(h.below(ls.ahead, sampleLines), h.isNoData)
	shift, shiftErr := h.shift(rows)
	t, err := newTable(h, name, shift, h.annotationsAbove(ls.ahead))
	if err := cmp.Or(err, shiftErr); err != nil {
		return nil, err
	}
	ls.ahead = ls.ahead[h.at+h.span:]
	if len(rows) > 1 && t.isUnits(rows[0], rows[1]) {
		t.unitsRow = rows[0]
	}
	reader := &Reader{name: name, where: where, lines: ls, table: t, notation: notation{given: decimal}}
	reader.learnNotation(rows)
	reader.firstRows = t.ownRows(rows, name)
	reader.counters = t.counters(reader.firstRows)
	return reader, nil
}

func isBinary(firstLine string) bool {
	return strings.ContainsRune(firstLine, 0) || strings.HasPrefix(firstLine, "PK\x03\x04") || strings.HasPrefix(firstLine, "\x1f")
}

func (r *Reader) learnNotation(rows []record) {
	for _, row := range rows {
		for i, c := range row.cells {
			r.notation.file.learn(c.text)
			if i == r.table.column {
				r.notation.column.learn(c.text)
			}
		}
	}
}

// Name returns the column's whole name, as the file has it.
func (r *Reader) Name() string { return r.table.name }

// Next returns the cell of the next row that holds anything, and io.EOF after the last.
func (r *Reader) Next() (Cell, error) {
	row, skipped, err := r.nextRow()
	switch {
	case errors.Is(err, io.EOF) && r.chosen == nil && r.where != nil:
		return Cell{}, r.noneChosen()
	case err != nil:
		return Cell{}, err
	case len(r.chosen) > 1 && r.table.dialect != plain && !r.warned:
		return Cell{}, r.severalSeries(row.number)
	case skipped != "":
		return Cell{Line: row.number, Warning: skipped}, nil
	}
	c := Cell{Line: row.number}
	if c.Text, err = r.notation.tidy(row.text(r.table.column)); err != nil {
		return Cell{}, fmt.Errorf("line %d: %w", row.number, err)
	}
	r.updateClaim(row, c.Text)
	c.Unit, c.MayBeFahrenheit, c.Warning = r.claim.unit, r.claim.strayF, r.warning(row)
	return c, nil
}

func (r *Reader) updateClaim(row record, text string) {
	t, unitCell := &r.table, r.unitCell
	if t.unitPlace >= 0 {
		unitCell = cmp.Or(t.text(row, t.unitPlace), unitCell) // a logger may give it only once
	}
	if r.claimFrom == nil || !t.previous.equal(r.claimFrom) || unitCell != r.unitCell {
		r.claim, r.claimFrom, r.unitCell = t.claim(t.previous, unitCell), t.previous, unitCell
	}
	r.claim = r.claim.checkedAgainst(text)
}

func (r *Reader) warning(row record) string {
	var warnings []string
	if len(r.chosen) > 1 && !r.warned {
		warnings, r.warned = append(warnings, "replaying what seem to be several series: "+r.choice()), true
	}
	// Some loggers end every row but the first early, which is worth one warning.
	if named, _ := r.table.cells(); len(row.cells) < named && len(row.cells) != r.cellsAbove {
		warnings = append(warnings, "a row has too few cells: taking the missing ones to be the last")
	}
	r.cellsAbove = len(row.cells)
	return strings.Join(warnings, "; ")
}

var summary = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|summe|average|avg|mean|median|min(imum)?|max(imum)?):?$`)

// nextRow returns the next row that where chooses, and notes its series, unless it is to be skipped.
func (r *Reader) nextRow() (row record, skipped string, err error) {
	for {
		if row, err = r.nextData(); err != nil {
			return row, "", err
		}
		t := &r.table
		if t.previous == nil {
			t.learn(append([]record{row}, r.firstRows...), r.counters)
			r.firstRows = nil
		}
		s, chosen := t.choose(row, r.where)
		switch {
		case !chosen:
			r.others.add(s)
			continue
		case row.text(t.column) == "":
			return row, "skipped a row with nothing in the column", nil
		case t.column > 0 && summary.MatchString(row.cells[0].text):
			return row, "skipped a row that sums up the others", nil
		}
		if !r.warned {
			r.chosen.add(s)
		}
		return row, "", nil
	}
}

// nextData returns the next row of data, and moves on to a new table where one begins.
func (r *Reader) nextData() (record, error) {
	for {
		row, err := r.lines.record(r.table.separator)
		switch {
		case err != nil:
			return row, err
		case annotation.MatchString(row.cells[0].text):
			if r.annotations == nil {
				r.annotations = map[string]record{}
			}
			r.annotations[row.cells[0].text] = row
		case width(row.cells) == 0, row.number == r.table.unitsRow.number, r.annotations == nil && r.table.isNoData(row):
		case r.annotations != nil, r.table.isFollowedBy(row.cells, r.name):
			h := header{separator: r.table.separator, names: row.cells}
			if r.table, err = newTable(h, r.name, r.table.shift, r.annotations); err != nil {
				return row, fmt.Errorf("line %d: %w", row.number, err)
			}
			r.annotations, r.claimFrom, r.unitCell = nil, nil, ""
		default:
			return row, r.table.checkWidth(row)
		}
	}
}
