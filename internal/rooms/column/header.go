package column

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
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
			if !slices.ContainsFunc(r.cells, isNumber) || n > widest && (widest == 0 || !isNumber(cell{text: ahead[at].text})) {
				all = append(all, header{at, had - len(rest.ahead), separator, r.cells})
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
	named := slices.DeleteFunc(slices.Clone(all), func(h header) bool { return len(h.find(name)) == 0 })
	likeliest := best(all, ahead)
	if len(named) > 0 && (name != "" || width(likeliest.names) == 1) {
		// A lone title above a table that lacks the column must not pass for a header.
		if h := best(named, ahead); width(h.names) > 1 || width(likeliest.names) == 1 || h.leadsData(ahead) {
			return h.withSeparatorOf(ahead), nil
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

var unitInName = regexp.MustCompile(`^(.+?)\s*[(\[]([^()\[\]]*)[)\]]$`)

// find returns the places of the names that come closest to name: the same, the
// same but for case and spaces, or that once a unit in brackets is left out.
func (h header) find(name string) (places []int) {
	if name == "" && width(h.names) == 1 {
		return []int{0}
	}
	for _, form := range []func(string) string{
		strings.TrimSpace,
		fold,
		func(s string) string { return fold(unitInName.ReplaceAllString(s, "$1")) },
	} {
		wanted := form(name)
		if unitInName.MatchString(name) && wanted != strings.TrimSpace(name) {
			wanted = fold(name) // one unit must not select another
		}
		for i, c := range h.names {
			if wanted != "" && form(c.text) == wanted {
				places = append(places, i)
			}
		}
		if places != nil {
			break
		}
	}
	return places
}

func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if isBlank(r) || r == '_' {
			return -1
		}
		return unicode.ToLower(r)
	}, strings.TrimPrefix(norm.NFKC.String(name), "#"))
}

func (h header) list() string {
	const most = 60
	var names []string
	for _, c := range h.names[:min(width(h.names), most)] {
		names = append(names, fmt.Sprintf("%.40q", c.text))
	}
	if rest := width(h.names) - most; rest > 0 {
		names = append(names, fmt.Sprintf("and %d more", rest))
	}
	return strings.Join(names, ", ")
}
