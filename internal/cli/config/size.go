package config

import (
	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/internal/text"
)

// Size is a number of bytes, written 1200, 64kB or 8MiB.
type Size = text.Size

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
		return text.ErrSizeTooLarge
	}
	*f.target = T(size)
	return nil
}
