package hunt

import (
	"bufio"
	"errors"
	"io"

	"github.com/pipit-iot/pipit/internal/text"
)

// errEndOfInput is not io.EOF, which a lost connection may wrap too.
var errEndOfInput = errors.New("the input has ended")

// A keyboard reads a line only when it is asked for one.
type keyboard struct{ input *bufio.Reader }

type typedLine struct {
	text string
	err  error
}

func newKeyboard(input io.Reader) *keyboard {
	return &keyboard{bufio.NewReader(text.NewReader(input))}
}

// next starts reading a line. A read cannot be cancelled, so if the result is not
// waited for, its goroutine lasts until the input yields, and next must not be called again.
func (k *keyboard) next() <-chan typedLine {
	result := make(chan typedLine, 1)
	go func() {
		start, more, err := k.input.ReadLine()
		if errors.Is(err, io.EOF) {
			err = errEndOfInput
		}
		line := typedLine{string(start), err}
		for more { // the start of an endless line is nonsense enough
			_, more, _ = k.input.ReadLine()
		}
		result <- line
	}()
	return result
}
