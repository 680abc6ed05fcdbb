package commands

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/text"
)

const (
	streamBuffer = 256 << 10
	lineBatch    = 256
	// idleAfter is how long an input has, after a signal, to show that it held more.
	idleAfter = 100 * time.Millisecond
)

var (
	errInputIdle = errors.New("interrupted while waiting for input")
	errInputCut  = errors.New("interrupted before the end of the input")
)

// eachLine hands over each line of a user's input without its ending. A line is
// valid only during the call. One that a read error cut short is not handed over.
func eachLine(input io.Reader, longest int, handle func(line []byte) error) error {
	return eachBatch(input, longest, func(lines [][]byte) (handled int, err error) {
		for i, line := range lines {
			if err := handle(line); err != nil {
				return i, err
			}
		}
		return len(lines), nil
	})
}

// eachBatch is eachLine for the lines that have arrived together. When handle fails,
// it says how many of them came before the failure.
func eachBatch(input io.Reader, longest int, handle func(lines [][]byte) (int, error)) error {
	return splitLines(text.NewVerbatimReader(input), longest, handle)
}

func splitLines(input io.Reader, longest int, handle func(lines [][]byte) (int, error)) error {
	reader := bufio.NewReaderSize(input, streamBuffer)
	var long []byte
	lines := make([][]byte, 0, lineBatch)
	for number := 1; ; number += len(lines) {
		line, err := reader.ReadSlice('\n')
		if err != nil { // rare, so the common line needs no copy
			long = append(long[:0], line...)
			for errors.Is(err, bufio.ErrBufferFull) && len(long) <= longest+len("\r") {
				line, err = reader.ReadSlice('\n')
				long = append(long, line...)
			}
			line = long
			switch {
			case errors.Is(err, io.EOF) && len(line) == 0:
				return nil
			case errors.Is(err, io.EOF) && number == 1 && bytes.ContainsRune(line, '\r'):
				// With no LF in the whole input, CR is its line ending.
				return splitLines(bytes.NewReader(bytes.ReplaceAll(line, []byte("\r"), []byte("\n"))), longest, handle)
			case errors.Is(err, errInputIdle) && len(line) > 0:
				return errInputCut
			case err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, bufio.ErrBufferFull):
				return err
			}
		}
		line = bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r"))
		if len(line) > longest {
			return fmt.Errorf("line %d: %w: the limit is %s", number, client.ErrTooLarge, config.Size(longest))
		}
		lines = appendBuffered(append(lines[:0], line), reader, longest)
		if handled, err := handle(lines); err != nil {
			return fmt.Errorf("line %d: %w", number+handled, err)
		}
		if err != nil {
			return nil // a terminal reports its end only once
		}
	}
}

// appendBuffered fills lines with those that need no read and are within longest.
func appendBuffered(lines [][]byte, reader *bufio.Reader, longest int) [][]byte {
	rest, _ := reader.Peek(reader.Buffered())
	for len(lines) < cap(lines) {
		end := bytes.IndexByte(rest, '\n')
		if end < 0 || end > longest {
			break
		}
		lines, rest = append(lines, bytes.TrimSuffix(rest[:end], []byte("\r"))), rest[end+1:]
	}
	_, _ = reader.Discard(reader.Buffered() - len(rest))
	return lines
}

// interruptible returns a reader that fails once ctx has ended: with errInputCut
// if source had more to give, and with errInputIdle if it had not.
func interruptible(ctx context.Context, source io.Reader) io.Reader {
	return &interruptibleReader{ctx: ctx, source: source}
}

type interruptibleReader struct {
	ctx    context.Context
	source io.Reader
	failed error
}

// Read leaves p with a goroutine when it fails, because no portable call can
// cancel a read of standard input. The program is on its way out by then.
func (r *interruptibleReader) Read(p []byte) (int, error) {
	if r.failed != nil {
		return 0, r.failed
	}
	var n int
	done := make(chan error, 1)
	go func() {
		runtime.Gosched() // what is queued leaves first, in case this read holds the only thread
		var err error
		n, err = r.source.Read(p)
		done <- err
	}()
	var err error
	select {
	case err = <-done:
	case <-r.ctx.Done():
		select {
		case err = <-done:
		case <-time.After(idleAfter):
			r.failed = errInputIdle
			return 0, r.failed
		}
	}
	if n > 0 && r.ctx.Err() != nil {
		r.failed = errInputCut
		return 0, r.failed
	}
	return n, err
}
