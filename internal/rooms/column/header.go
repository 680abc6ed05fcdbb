package column

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// separators are tried in this order. A comma comes late because it is also
// found inside the names and numbers of files that are separated otherwise.
const separators = "\t;,| "

// A header is a line that may hold the columns' names.
type header struct {
	at        int // its place among the lines read ahead
	span      int // how many lines it takes: a quoted name may hold a line break
	separator byte
	names     []cell
}

// headers returns every way to read one of the first lines as names, in the file's order.
func headers(ahead []line) (all []header) {
	widest := 0
	var proven byte // a separator that has split both a header and its first row alike
	for at := range ahead {
		for _, separator := range []byte(separators) {
			rest := lines{ahead: ahead[at:min(at+8, len(ahead))]}
			had := len(rest.ahead)
			r, err := rest.record(separator)
			n := width(r.cells)
			if err != nil || n == 0 || separator == ' ' && slices.ContainsFunc(r.cells[:n], isBare) {
				continue
			}
			// Names may be numbers, but then they are the first thing so wide,
			// and are not the halves of a 21,4 in a file with one column.
			if !slices.ContainsFunc(r.cells, isNumber) ||
				n > widest && (widest == 0 || !isNumber(cell{text: ahead[at].text})) && (proven == 0 || proven == separator) {
				h := header{at, had - len(rest.ahead), separator, r.cells}
				if all = append(all, h); n > 1 && h.leadsData(ahead) && len(h.below(ahead, 1)[0].cells) == len(h.names) {
					proven = separator
					break // any later separator is part of a name, as in Temp, °F
				}
			}
		}
		for _, h := range all {
			widest = max(widest, width(h.names))
		}
	}
	return all
}

func isBare(c cell) bool { return !c.quoted }

// findHeader returns the line that names the wanted column. A title may name it
// too, but is narrower than the header, or has no row of data right below it.
func findHeader(ahead []line, name string) (header, error) {
	all := headers(ahead)
	if len(all) == 0 {
		return header{}, errors.New("the file has no header: its first row must name the columns")
	}
	likeliest := best(all, ahead)
	named := slices.DeleteFunc(slices.Clone(all), func(h header) bool {
		// A title often begins with the same words as a column, so those need more proof.
		return h.findWhole(name) == nil &&
			(h.at < likeliest.at && width(h.names) < width(likeliest.names) || !h.leadsValues(h.find(name), ahead))
	})
	if len(named) > 0 && (name != "" || width(likeliest.names) == 1) {
		// A lone title above a table that lacks the column must not pass for a header.
		if h := best(named, ahead); width(h.names) > 1 || width(likeliest.names) == 1 || h.leadsData(ahead) {
			return h.firstLikeIt(named, name, ahead).withSeparatorOf(ahead), nil
		}
	}
	if name == "" {
		return header{}, fmt.Errorf("choose a column: there are %s", likeliest.list())
	}
	return header{}, fmt.Errorf("no column %q: there are %s", name, likeliest.list())
}

func best(candidates []header, ahead []line) header {
	score := func(h header) int {
		if h.leadsData(ahead) {
			return 2*width(h.names) + 1
		}
		return 2 * width(h.names)
	}
	return slices.MaxFunc(candidates, func(a, b header) int { return score(a) - score(b) })
}

// below returns the rows among the lines read ahead. Damage is reported when its turn comes.
func (h header) below(ahead []line, most int) (rows []record) {
	rest := lines{ahead: ahead[h.at+h.span:]}
	for len(rows) < most {
		r, err := rest.record(h.separator)
		if err != nil {
			break
		}
		if width(r.cells) > 0 {
			rows = append(rows, r)
		}
	}
	return rows
}

func (h header) leadsData(ahead []line) bool {
	first := h.below(ahead, 1)
	return len(first) == 1 && slices.ContainsFunc(first[0].cells, isNumber) && !slices.ContainsFunc(h.names, isNumber)
}

// leadsValues reports whether nothing but a row of units stands between h and data at one of the places.
func (h header) leadsValues(places []int, ahead []line) bool {
	first := h.below(ahead, 1)
	return slices.ContainsFunc(places, func(place int) bool {
		if len(first) == 0 {
			return h.at == 0
		}
		text := first[0].text(place)
		return h.leadsData(ahead) || hasValue.MatchString(text) || parseUnit(text) != "" ||
			words(text) == nil && len(first[0].cells) == len(h.names)
	})
}

// firstLikeIt keeps a narrower table above h from being passed over as a title.
func (h header) firstLikeIt(named []header, name string, ahead []line) header {
	for _, above := range named {
		if above.at < h.at && above.separator == h.separator && above.leadsData(ahead) && above.isFollowedBy(h.names, name) {
			return above
		}
	}
	return h
}

// withSeparatorOf settles the separator of a header with one name, which shows
// none. Its rows have none either, unless R numbered them.
func (h header) withSeparatorOf(ahead []line) header {
	if len(h.names) > 1 {
		return h
	}
	for _, separator := range []byte(separators) {
		other := h
		other.separator = separator
		rows := other.below(ahead, sampleLines)
		if numbered(rows, 1) && usesCell(rows, 1) && (len(rows) > 1 || rows[0].cells[0].quoted) {
			return other
		}
	}
	h.separator = ';' // leaves decimal commas whole
	return h
}

// isNoData recognises an empty row, a comment, the end of a pasted code block, and
// the header again where files were joined.
func (h header) isNoData(row record) bool {
	n := width(row.cells)
	return n == 0 || !row.cells[0].quoted && (strings.HasPrefix(row.cells[0].text, "# ") || row.cells[0].text == "```") ||
		slices.EqualFunc(row.cells[:n], h.names[:width(h.names)], func(a, b cell) bool { return a.text == b.text })
}

// isFollowedBy reports whether cells are the names of a further table like this one.
func (h header) isFollowedBy(cells []cell, name string) bool {
	if slices.ContainsFunc(cells, func(c cell) bool { return hasValue.MatchString(c.text) }) {
		return false
	}
	shared, known, found := 0, h.folded(), header{names: cells}.find(name)
	for i, c := range cells {
		if len(found) > 0 && i == found[0] || c.text != "" && known[fold(c.text)] {
			shared++
		}
	}
	return shared > 1
}
