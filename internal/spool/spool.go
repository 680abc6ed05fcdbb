// Package spool puts a bounded queue before an output that may block, such as a log,
// so that its reader can never hold up work. Lines that do not fit, or cannot be
// written, are dropped and counted. It knows nothing of what they say.
package spool

import (
	"log/slog"
	"sync"
	"time"
)

const (
	maxBytes = 8 << 20
	// Flush gives up on a write that takes stallTimeout, and on any output after flushTimeout.
	stallTimeout = 2 * time.Second
	flushTimeout = 5 * time.Second
	flushPoll    = time.Millisecond
)

// Output is a Writer, or what is behind a Logger.
type Output interface {
	// Flush waits for the queued lines, and drops those that take too long.
	Flush()
	// Dropped counts the lines that were lost so far.
	Dropped() uint64
}

// queue has a goroutine only while it has lines, so it needs no closing.
type queue[Line any] struct {
	size  func(Line) int
	write func([]Line) error
	batch int // how many bytes of lines may share a write

	mu                sync.Mutex
	lines             []Line
	bytes             int
	writing           time.Time // when the write under way began; zero while there is no goroutine
	err               error
	dropped, reported uint64
	log               *slog.Logger
	name              string
}

// ReportTo has failures and losses logged, with a name for this output.
func (q *queue[Line]) ReportTo(log *slog.Logger, name string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.log, q.name = log, name
}

func (q *queue[Line]) Dropped() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.dropped
}

// Err is the outcome of the latest write.
func (q *queue[Line]) Err() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.err
}

func (q *queue[Line]) push(line Line) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes >= maxBytes {
		q.dropped++
		return
	}
	q.lines, q.bytes = append(q.lines, line), q.bytes+q.size(line)
	if q.writing.IsZero() {
		q.writing = time.Now()
		go q.drain()
	}
}

func (q *queue[Line]) drain() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.lines) > 0 {
		lines := q.take()
		q.writing = time.Now()
		q.mu.Unlock()
		err := q.write(lines)
		clear(lines)
		q.mu.Lock()
		failedBefore := q.err != nil
		if q.err = err; err != nil {
			q.dropped += uint64(len(lines))
			if !failedBefore {
				q.warn("output cannot be written: its lines are dropped", slog.String("cause", err.Error()))
			}
		} else if q.bytes < maxBytes/2 { // the report may need room in this very queue
			q.reportDropped()
		}
	}
	q.lines, q.writing = nil, time.Time{}
}

func (q *queue[Line]) take() (lines []Line) {
	n, bytes := 1, q.size(q.lines[0])
	for ; n < len(q.lines) && bytes+q.size(q.lines[n]) <= q.batch; n++ {
		bytes += q.size(q.lines[n])
	}
	lines, q.lines, q.bytes = q.lines[:n], q.lines[n:], q.bytes-bytes
	return lines
}

func (q *queue[Line]) Flush() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for start := time.Now(); !q.writing.IsZero() && time.Since(q.writing) < stallTimeout && time.Since(start) < flushTimeout; {
		q.mu.Unlock()
		time.Sleep(flushPoll)
		q.mu.Lock()
	}
	q.dropped += uint64(len(q.lines))
	q.lines, q.bytes = nil, 0
	q.reportDropped()
}

func (q *queue[Line]) reportDropped() {
	if count := q.dropped - q.reported; count > 0 {
		q.reported = q.dropped
		q.warn("output was blocked: lines are missing", slog.Uint64("count", count))
	}
}

// warn lets go of the lock, since the log may be this queue.
func (q *queue[Line]) warn(message string, detail slog.Attr) {
	if log, name := q.log, q.name; log != nil {
		q.mu.Unlock()
		defer q.mu.Lock()
		log.Warn(message, "output", name, detail)
	}
}
