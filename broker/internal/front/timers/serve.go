package timers

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// After a read of fullRead datagrams more are likely to wait, so the backlog gives
// way to the reader, for readerPriority at most.
const (
	fullRead       = 32
	readerPriority = time.Millisecond
)

// Front is the passive core of a datagram front.
type Front interface {
	// Handle takes datagrams, and keeps no part of them.
	Handle([]udpio.Datagram)
	// Flush runs the queue, sends what that made, and returns Run's deadline.
	Flush() time.Time
}

// loop lets one goroutine at a time at a front: the reader, or the one that
// waits for the queue.
type loop struct {
	queue *Queue
	front Front
	alarm *time.Timer

	mu        sync.Mutex
	armed     time.Time
	busyUntil time.Time
}

// Serve drives the queue's front until ctx ends or the socket fails, with two
// goroutines however many sessions there are. Then it closes conn.
func (q *Queue) Serve(ctx context.Context, conn udpio.Conn, front Front) error {
	ctx, cancel := context.WithCancel(ctx)
	l := &loop{queue: q, front: front, alarm: time.NewTimer(time.Hour)}
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()
	q.start = func(work func(context.Context)) { workers.Go(func() { work(ctx) }) }
	workers.Go(func() {
		l.runWhenDue(ctx)
		_ = conn.Close() // ends the read below; nothing is left to report
	})
	for {
		datagrams, err := conn.Read()
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		l.turn(datagrams)
	}
}

func (l *loop) runWhenDue(ctx context.Context) {
	defer l.alarm.Stop()
	for ctx.Err() == nil {
		select {
		case <-l.alarm.C:
		case <-l.queue.signal:
		case <-ctx.Done():
		}
		l.turn(nil)
	}
	// Every client is told of the stop.
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.front.Flush(); l.queue.backlog.Len() > 0; {
		l.front.Flush()
	}
}

func (l *loop) turn(datagrams []udpio.Datagram) {
	l.mu.Lock()
	defer l.mu.Unlock()
	q := l.queue
	if len(datagrams) > 0 {
		q.busy = len(datagrams) >= fullRead
		l.front.Handle(datagrams)
	} else {
		l.armed, q.busy = time.Time{}, q.busy && time.Now().Before(l.busyUntil)
	}
	due := l.front.Flush()
	if len(datagrams) >= fullRead {
		l.busyUntil = time.Now().Add(readerPriority)
	}
	switch {
	case q.busy && q.backlog.Len() > smallBacklog:
		l.armed = time.Time{}
		l.alarm.Reset(time.Until(l.busyUntil))
	case !due.IsZero() && (l.armed.IsZero() || due.Before(l.armed)):
		l.armed = due
		l.alarm.Reset(time.Until(due))
	}
}
