// Package column owns reading one column out of a CSV file as people really
// save them: in any common encoding, with any common separator and decimal
// mark, under a title, with gaps. It knows nothing of topics or temperatures.
package column

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/internal/text"
)

// sampleLines is how far the header may be from the top, and how many lines are
// looked at to learn the file's habits. The rest streams.
const sampleLines = 100

// A Reader reads the cells of one column.
type Reader struct {
	// Unit is what the column's name says in brackets, as in "Temperature (°F)",
	// or else what a row of units below the names says.
	Unit string

	lines    *lines
	header   header
	place    int // of the column in a row
	named    int // how many cells a row should have
	width    int // the most cells that a row may use
	unitsRow int // its line, if there is one
	notation notation
}

// A Cell is the column's part of one row.
type Cell struct {
	Line int
	// Text is a number with a decimal point, other text as it is, or empty.
	Text string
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
func Open(r io.Reader, name string, decimal byte) (*Reader, error) {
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
	places := h.find(name)
	if len(places) > 1 {
		return nil, fmt.Errorf("%q could be column %d (%.40q) or %d (%.40q): give the exact name, or rename one",
			name, places[0]+1, h.names[places[0]].text, places[1]+1, h.names[places[1]].text)
	}
	rows := slices.DeleteFunc(h.below(ls.ahead, sampleLines), h.isNoData)
	shift, err := h.shift(rows)
	if err != nil {
		return nil, err
	}
	ls.ahead = ls.ahead[h.at+h.span:]
	named := width(h.names) + shift
	reader := &Reader{lines: ls, header: h, place: places[0] + shift, named: named, width: max(len(h.names), named)}
	if reader.beginsWithUnits(rows) {
		reader.unitsRow, reader.Unit = rows[0].number, strings.Trim(rows[0].cells[reader.place].text, "()[]")
	}
	if parts := unitInName.FindStringSubmatch(h.names[places[0]].text); parts != nil {
		reader.Unit = parts[2]
	}
	reader.notation.given = decimal
	reader.learnNotation(rows)
	return reader, nil
}

func isBinary(firstLine string) bool {
	return strings.ContainsRune(firstLine, 0) || strings.HasPrefix(firstLine, "PK\x03\x04") || strings.HasPrefix(firstLine, "\x1f")
}

var (
	hasValue = regexp.MustCompile(`(?i)^([-+(]?\d|(na|n/a|#n/a|nan|inf|null|none|error|unavailable)$)`)
	summary  = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|summe|average|avg|mean|median|min(imum)?|max(imum)?):?$`)
)

// beginsWithUnits reports whether the first row is only words, above a column of numbers.
func (r *Reader) beginsWithUnits(rows []record) bool {
	return len(rows) > 1 && r.place < min(len(rows[0].cells), len(rows[1].cells)) && isNumber(rows[1].cells[r.place]) &&
		!slices.ContainsFunc(rows[0].cells, func(c cell) bool { return isNumber(c) || hasValue.MatchString(c.text) })
}

func (r *Reader) learnNotation(rows []record) {
	for _, row := range rows {
		for i, c := range row.cells {
			r.notation.file.learn(c.text)
			if i == r.place {
				r.notation.column.learn(c.text)
			}
		}
	}
}

// Next returns the cell of the next row that holds anything, and io.EOF after the last.
func (r *Reader) Next() (Cell, error) {
	for {
		row, err := r.lines.record(r.header.separator)
		switch {
		case err != nil:
			return Cell{}, err
		case r.header.isNoData(row), row.number == r.unitsRow:
			continue
		case width(row.cells) > r.width:
			return Cell{}, r.tooWide(row)
		case r.place >= len(row.cells) || row.cells[r.place].text == "":
			return Cell{Line: row.number, Warning: "skipped a row with nothing in the column"}, nil
		case r.place > 0 && summary.MatchString(row.cells[0].text):
			return Cell{Line: row.number, Warning: "skipped a row that sums up the others"}, nil
		}
		tidy, err := r.notation.tidy(row.cells[r.place].text)
		if err != nil {
			return Cell{}, fmt.Errorf("line %d: %w", row.number, err)
		}
		if len(row.cells) < r.named {
			return Cell{row.number, tidy, "a row has too few cells: taking the missing ones to be the last"}, nil
		}
		return Cell{Line: row.number, Text: tidy}, nil
	}
}

// isNoData recognises an empty row, a comment, the end of a pasted code block, and
// the header again where files were joined.
func (h header) isNoData(row record) bool {
	n := width(row.cells)
	return n == 0 || !row.cells[0].quoted && (strings.HasPrefix(row.cells[0].text, "# ") || row.cells[0].text == "```") ||
		slices.EqualFunc(row.cells[:n], h.names[:width(h.names)], func(a, b cell) bool { return a.text == b.text })
}

func (r *Reader) tooWide(row record) error {
	wayOut := "name every column, and quote cells that hold the separator"
	if r.header.separator == ',' && !showsNoSplitNumber(row) {
		wayOut = "if its numbers have decimal commas, quote them or separate the cells with semicolons"
	}
	return fmt.Errorf("line %d has %d cells where %d are expected: %s", row.number, width(row.cells), r.width, wayOut)
}
