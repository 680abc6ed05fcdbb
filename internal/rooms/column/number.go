package column

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	widths "golang.org/x/text/width"
)

var (
	// The groups are the digits with their marks, an exponent, and a unit.
	numberParts = regexp.MustCompile(`^([-+]?[.,]?\d(?:[\d.,]*\d)?[.,]?)([eE][-+]?\d+)?\s*(°?\s?[CFK]|[℃℉%])?$`)
	// 1,234 and 1.234 are a thousand times apart, depending on who wrote them.
	eitherWay = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}[.,]\d{3}$`)

	// Ledgers write -3.25 as 3.25- or (3.25), but elsewhere brackets mark a doubtful value.
	trailingMinus = regexp.MustCompile(`^([.,]?\d[\d.,'’ ]*)-$`)
	bracketed     = regexp.MustCompile(`^\( *[.,]?\d[\d.,'’ ]*\)$`)

	spacedThousands = regexp.MustCompile(`^[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?$`)
	typography      = strings.NewReplacer("−", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ")
	unspaced        = strings.NewReplacer(" ", "", "'", "", "’", "")

	// wellFormed has the numbers that each decimal mark allows.
	wellFormed = map[byte]*regexp.Regexp{
		'.': regexp.MustCompile(`^[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?$`),
		',': regexp.MustCompile(`^[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?$`),
	}
)

// dissect returns nil for a text that does not look like a number.
func dissect(text string) (parts []string) {
	// A spreadsheet guards a number from itself with an apostrophe or as ="21.4".
	text = strings.Trim(strings.TrimPrefix(typography.Replace(widths.Fold.String(text)), "="), `'"`)
	if parts := trailingMinus.FindStringSubmatch(text); parts != nil {
		text = "-" + strings.TrimSpace(parts[1])
	}
	if spacedThousands.MatchString(text) {
		text = unspaced.Replace(text)
	}
	return numberParts.FindStringSubmatch(text)
}

func isNumber(c cell) bool { return dissect(c.text) != nil }

// decimalMark returns the mark that text must have been written with, or 0 if both or neither fit.
func decimalMark(text string) byte {
	parts := dissect(text)
	if parts == nil {
		return 0
	}
	point, comma := wellFormed['.'].MatchString(parts[1]), wellFormed[','].MatchString(parts[1])
	switch {
	case point == comma:
		return 0
	case point:
		return '.'
	}
	return ','
}

// marks records which decimal marks some cells have shown.
type marks struct{ point, comma bool }

func (m *marks) learn(text string) {
	mark := decimalMark(text)
	m.point, m.comma = m.point || mark == '.', m.comma || mark == ','
}

// notation decides what the marks in one column's numbers mean.
type notation struct {
	given        byte // the user's word, or 0
	column, file marks
}

// tidy writes a number with a decimal point and nothing else. Any other text stays as it is.
func (n *notation) tidy(text string) (string, error) {
	parts := dissect(text)
	if parts == nil && bracketed.MatchString(text) {
		return "", fmt.Errorf("%q may be negative or only in doubt: save the numbers with a minus sign and no brackets", text)
	}
	if parts == nil {
		return text, nil
	}
	n.column.learn(text)
	digits, exponent, unit := parts[1], parts[2], parts[3]
	mark := decimalMark(text)
	if eitherWay.MatchString(digits) {
		if mark = n.usualMark(digits); mark == 0 {
			return "", fmt.Errorf("%q may have a decimal mark or a thousands separator: set decimal to point or comma", text)
		}
	}
	switch mark {
	case ',':
		digits = strings.Replace(strings.ReplaceAll(digits, ".", ""), ",", ".", 1)
	case '.':
		digits = strings.ReplaceAll(digits, ",", "")
	}
	value, err := strconv.ParseFloat(digits+exponent, 64)
	if err != nil {
		return text, nil // a date, perhaps
	}
	// A long counter would not survive being a float.
	if !wholeNumber.MatchString(digits+exponent) || len(digits) < 16 {
		digits = strconv.FormatFloat(value, 'f', -1, 64)
	}
	return strings.TrimSpace(digits + " " + unit), nil
}

// usualMark returns the decimal mark of a number that fits both, or 0 if nothing settles it.
func (n *notation) usualMark(digits string) byte {
	if n.given != 0 {
		return n.given
	}
	for _, seen := range []marks{n.column, n.file} {
		switch {
		case seen.point && seen.comma:
			return 0
		case seen.point:
			return '.'
		case seen.comma:
			return ','
		}
	}
	if strings.Contains(digits, ".") { // nothing in the file suggests another convention
		return '.'
	}
	return 0
}
