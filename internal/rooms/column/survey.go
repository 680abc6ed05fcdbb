package column

import (
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
)

// rewinder returns a function that puts r back to where it is now, or nil if r cannot be read twice.
func rewinder(r io.Reader) func() error {
	if file, ok := r.(fs.File); ok { // a pipe or a device may pretend to seek
		if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
			return nil
		}
	}
	seeker, ok := r.(io.Seeker)
	if !ok {
		return nil
	}
	start, err := seeker.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil
	}
	return func() error {
		_, err := seeker.Seek(start, io.SeekStart)
		return err
	}
}

// survey uses up r to look for a second series, which in an export is an error.
// Damage ends the search, and is reported when its turn comes.
func (r *Reader) survey() error {
	second := 0
	for len(r.chosen) < mostListed {
		row, _, err := r.nextRow()
		if err != nil {
			break
		}
		if second == 0 && len(r.chosen) > 1 {
			second = row.number
		}
	}
	if second == 0 || r.table.dialect == plain {
		return nil
	}
	return r.severalSeries(second)
}

func (r *Reader) severalSeries(line int) error {
	return fmt.Errorf("the column holds several series, the second from line %d: %s", line, r.choice())
}

func (r *Reader) choice() string {
	return fmt.Sprintf("choose one with --where, among %s; or take them as one with --where 'COLUMN=*'", r.chosen)
}

func (r *Reader) noneChosen() error {
	var conditions []string
	for _, c := range r.where {
		conditions = append(conditions, c.String())
	}
	if found := r.others.String(); found != "" {
		return fmt.Errorf("no row with a value has %s: the series are %s", join(conditions, " and "), found)
	}
	return fmt.Errorf("no row with a value has %s: the columns are %s", join(conditions, " and "), r.table.list())
}

// A seriesList holds the first few different series that it is given.
type seriesList []series

func (l *seriesList) add(s series) {
	if len(*l) < mostListed && !slices.ContainsFunc(*l, func(known series) bool { return known.equal(s) }) {
		*l = append(*l, s)
	}
}

// String names each series by the labels in which they differ.
func (l seriesList) String() string {
	differ := map[string]bool{}
	for _, s := range l {
		for name, value := range s {
			if len(l) == 1 || slices.ContainsFunc(l, func(other series) bool { return !sameLabel(other[name], value) }) {
				differ[name] = true
			}
		}
	}
	var all []string
	for _, s := range l {
		var labels []string
		for _, name := range slices.Sorted(maps.Keys(differ)) {
			labels = append(labels, Condition{name, s[name]}.String())
		}
		all = append(all, join(labels, " with "))
	}
	if len(l) == mostListed {
		all = append(all, "and perhaps more")
	}
	return strings.Join(all, ", ")
}
