// Package column owns reading one column out of a CSV file as people really
// save them: in any common encoding, with any common separator and decimal
// mark, under a title, with gaps. It knows nothing of topics or temperatures.
package column

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/internal/text"
)

// sampleLines is how far the header may be from the top, and how many lines are
// looked at to learn the file's habits. The rest streams.
const sampleLines = 100

// A Reader reads the cells of one column.
type Reader struct {
	// Unit is what the column's name says in brackets, as in "Temperature (°F)".
	Unit string

	lines    *lines
	header   header
	place    int // of the column in a row
	named    int // how many cells a row should have
	width    int // the most cells that a row may use
	notation notation
}

// A Cell is the column's part of one row.
type Cell struct {
	Line int
	// Text is a number with a decimal point, other text as it is, or empty.
	Text string
	// Short says that the row has too few cells, so Text may be a neighbour's.
	Short bool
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
		case r.header.isNoData(row):
			continue
		case width(row.cells) > r.width:
			return Cell{}, r.tooWide(row)
		case r.place >= len(row.cells):
			return Cell{Line: row.number}, nil
		}
		tidy, err := r.notation.tidy(row.cells[r.place].text)
		if err != nil {
			return Cell{}, fmt.Errorf("line %d: %w", row.number, err)
		}
		return Cell{Line: row.number, Text: tidy, Short: len(row.cells) < r.named}, nil
	}
}

// isNoData recognises an empty row, a comment, and the header again where files were joined.
func (h header) isNoData(row record) bool {
	n := width(row.cells)
	return n == 0 || !row.cells[0].quoted && strings.HasPrefix(row.cells[0].text, "# ") ||
		slices.EqualFunc(row.cells[:n], h.names[:width(h.names)], func(a, b cell) bool { return a.text == b.text })
}

func (r *Reader) tooWide(row record) error {
	wayOut := "name every column, and quote cells that hold the separator"
	if r.header.separator == ',' && !showsNoSplitNumber(row) {
		wayOut = "if its numbers have decimal commas, quote them or separate the cells with semicolons"
	}
	return fmt.Errorf("line %d has %d cells where %d are expected: %s", row.number, width(row.cells), r.width, wayOut)
}
