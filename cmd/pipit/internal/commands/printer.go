package commands

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"syscall"
	"time"

	"github.com/pipit-iot/pipit/client"
)

// printBuffer is small because no message is handled while a write waits for its
// reader, and the broker closes a subscriber that takes none for --max-stall.
const printBuffer = 16 << 10

// A printer writes messages with one system call for each burst.
type printer struct {
	w      io.Writer
	format messageFormat
	// unbuffered is for a persistent session, which forgets a message once it is handled.
	unbuffered bool
	// quiet, if set, runs for timeout between bursts, so a slow reader never sets it off.
	quiet   *time.Timer
	timeout time.Duration

	pending []byte
	inBurst bool
}

func (p *printer) print(m client.Message) error {
	if !p.inBurst && p.quiet != nil {
		p.quiet.Stop()
	}
	p.inBurst = m.More
	p.pending = p.format(p.pending, m)
	if m.More && !p.unbuffered && len(p.pending) < printBuffer {
		return nil
	}
	err := p.flush()
	if !p.inBurst && p.quiet != nil {
		p.quiet.Reset(p.timeout)
	}
	return err
}

func (p *printer) flush() error {
	if len(p.pending) == 0 {
		return nil
	}
	_, err := p.w.Write(p.pending)
	p.pending = p.pending[:0]
	if err != nil {
		return fmt.Errorf("printing a message: %w", err)
	}
	return nil
}

// isClosedPipe reports whether the reader of our output has had enough and gone.
func isClosedPipe(err error) bool {
	const windowsBrokenPipe, windowsNoData = syscall.Errno(109), syscall.Errno(232)
	if runtime.GOOS == "windows" {
		return errors.Is(err, windowsBrokenPipe) || errors.Is(err, windowsNoData)
	}
	return errors.Is(err, syscall.EPIPE)
}
