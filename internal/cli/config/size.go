package config

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"unicode"

	"github.com/spf13/pflag"
)

// Size is a number of bytes, written 1200, 64kB or 8MiB.
type Size int64

var sizeUnits = map[string]float64{
	"": 1, "b": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40,
}

var errSizeTooLarge = errors.New("too large for this machine")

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
		return errSizeTooLarge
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

// SizeVar defines a flag that takes a Size, in the manner of flags.IntVar.
func SizeVar[T ~int | ~int64](flags *pflag.FlagSet, target *T, name string, value T, usage string) {
	*target = value
	flags.Var(sizeFlag[T]{target}, name, usage)
}

type sizeFlag[T ~int | ~int64] struct{ target *T }

func (sizeFlag[T]) Type() string { return "size" }

func (f sizeFlag[T]) String() string {
	if *f.target == 0 {
		return "0" // which pflag knows not to show as a default
	}
	return Size(*f.target).String()
}

func (f sizeFlag[T]) Set(written string) error {
	var size Size
	if err := size.UnmarshalText([]byte(written)); err != nil {
		return err
	}
	if Size(T(size)) != size {
		return errSizeTooLarge
	}
	*f.target = T(size)
	return nil
}
