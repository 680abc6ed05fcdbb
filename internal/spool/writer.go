package spool

import (
	"bytes"
	"io"
	"os"
)

const (
	// atomicWrite is the most that a Linux pipe keeps apart from other writers' lines.
	atomicWrite = 4096
	sliceHeader = 24
)

// A Writer queues what is written to it. Each Write must be whole lines, and is kept
// or dropped as one.
type Writer struct {
	queue[[]byte]
	out io.Writer
}

// NewWriter returns a Writer for out, or out itself if that is one. A file gets
// several lines in one write, and any other writer gets them as they came.
func NewWriter(out io.Writer) *Writer {
	if w, ok := out.(*Writer); ok {
		return w
	}
	w := &Writer{out: out}
	if _, ok := out.(*os.File); ok {
		w.batch = atomicWrite
	}
	w.size = func(line []byte) int { return sliceHeader + len(line) }
	w.write = func(lines [][]byte) error {
		_, err := out.Write(bytes.Join(lines, nil))
		return err
	}
	return w
}

// Write neither waits nor fails.
func (w *Writer) Write(line []byte) (int, error) {
	w.push(bytes.Clone(line))
	return len(line), nil
}

// Unwrap returns the writer that the lines go to.
func (w *Writer) Unwrap() io.Writer { return w.out }
