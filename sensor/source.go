package sensor

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/role/shell"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/text"
)

// unavailable stands in for a reading that failed. A dashboard takes it for a
// fault and stops heating at once, where silence would have to go stale first.
const unavailable = "unavailable"

// readTimeout is the least time that a probe gets for one reading.
const readTimeout = 10 * time.Second

// A Source is where readings come from. The zero Source is a simulated room.
type Source struct {
	open        func(Config) reader
	canPause    bool // its readings keep, so a full buffer makes it wait
	setsOwnPace bool
}

// A reader is a Source in use.
type reader struct {
	read func(context.Context) (reading, error) // io.EOF after the last
	hear func(thermostat.State)                 // nil unless it answers to the actuator
}

type reading struct {
	text string
	unit thermostat.Unit // what the source knows it to be in, if anything
	made time.Time
}

// Func takes each reading from read, which must return when its context ends.
// io.EOF ends the run. Any other error is logged, and published as "unavailable".
func Func(read func(context.Context) (string, error)) Source {
	return probe(func(ctx context.Context) (reading, error) {
		text, err := read(ctx)
		return reading{text: text}, err
	}, nil)
}

// Command runs a line in the system's shell for each reading, and publishes what
// it prints. PIPIT_ROOM is in its environment. A run that fails, prints nothing or
// hangs is logged, and published as "unavailable".
func Command(line string) Source {
	return Source{open: func(c Config) reader {
		return probe(func(ctx context.Context) (reading, error) {
			output, err := shell.Run(ctx, line, "PIPIT_ROOM="+c.Room)
			if err != nil {
				return reading{}, fmt.Errorf("running %q: %w", line, err)
			}
			text, err := decode(output)
			return reading{text: text}, err
		}, func(err error) bool { return errors.Is(err, shell.ErrCannotRun) }).open(c)
	}}
}

// probe makes a Source of something that is measured now and may fail now and then.
// A first failure that isMistake recognises ends the run: the setting is wrong.
func probe(measure func(context.Context) (reading, error), isMistake func(error) bool) Source {
	return Source{open: func(c Config) reader {
		timeout, first := max(readTimeout, c.Interval), true
		return reader{read: func(running context.Context) (reading, error) {
			ctx, cancel := context.WithTimeoutCause(running, timeout, fmt.Errorf("no result in %s", timeout))
			defer cancel()
			r, err := measure(ctx)
			wasFirst := first
			first = false
			if err == nil || errors.Is(err, io.EOF) || running.Err() != nil || wasFirst && isMistake != nil && isMistake(err) {
				return r, err
			}
			c.Logger.Warn("no reading", "cause", err)
			return reading{text: unavailable}, nil
		}}
	}}
}

// decode turns the whole of a file, or of a command's output, into a reading.
func decode(raw []byte) (string, error) {
	if len(raw) >= thermostat.MaxReadingBytes {
		return "", fmt.Errorf("%d bytes or more are too many for a reading", thermostat.MaxReadingBytes)
	}
	decoded, err := io.ReadAll(text.NewReader(bytes.NewReader(raw)))
	if err != nil {
		return "", err
	}
	if trimmed := trim(string(decoded)); trimmed != "" {
		return trimmed, nil
	}
	return "", errors.New("the reading is empty")
}

func trim(s string) string { return strings.TrimSpace(strings.Trim(s, "\ufeff\x00\x1a")) }

func formatNumber(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }

// A blockingCall makes a call that cannot be cancelled, such as a read from a pipe
// or a stuck bus, wait only as long as a context. A call that is given up on keeps
// its goroutine until it returns, and no other is started meanwhile.
type blockingCall[T any] struct {
	call    func() (T, error)
	pending chan result[T]
}

type result[T any] struct {
	value T
	err   error
}

func (b *blockingCall[T]) do(ctx context.Context) (value T, err error) {
	if b.pending != nil { // whatever it returns now is out of date
		if _, err := b.wait(ctx); b.pending != nil {
			return value, err
		}
	}
	pending := make(chan result[T], 1)
	b.pending = pending
	go func() {
		value, err := b.call()
		pending <- result[T]{value, err}
	}()
	return b.wait(ctx)
}

func (b *blockingCall[T]) wait(ctx context.Context) (value T, err error) {
	select {
	case r := <-b.pending:
		b.pending = nil
		return r.value, r.err
	case <-ctx.Done():
		return value, context.Cause(ctx)
	}
}
