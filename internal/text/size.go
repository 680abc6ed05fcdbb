package text

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"unicode"
)

// Size is a number of bytes, written 1200, 64kB or 8MiB.
type Size int64

var sizeUnits = map[string]float64{
	"": 1, "b": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40,
}

// ErrSizeTooLarge is the error for a size that overflows.
var ErrSizeTooLarge = errors.New("too large for this machine")

// UnmarshalText reads a size.
func (s *Size) UnmarshalText(written []byte) error {
	whole := strings.ToLower(strings.TrimSpace(string(written)))
	digits := strings.TrimRightFunc(whole, unicode.IsLetter)
	unit, known := sizeUnits[whole[len(digits):]]
	number, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if !known || err != nil || number < 0 || math.IsNaN(number) {
		return errors.New("want a size such as 1200, 64kB or 8MiB")
	}
	if number*unit >= math.MaxInt64 {
		return ErrSizeTooLarge
	}
	*s = Size(math.Round(number * unit))
	return nil
}

// String uses the largest binary unit that loses nothing.
func (s Size) String() string {
	unit := "B"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if s == 0 || s%1024 != 0 {
			break
		}
		s, unit = s/1024, larger
	}
	return strconv.FormatInt(int64(s), 10) + unit
}
