// Package timers decides what a datagram front's loop does next: which sessions
// are due or were woken, and how many of them one turn may serve. A Queue is
// passive; Serve drives one from a socket. It knows no protocol and no router.
package timers

import (
	"container/heap"
	"context"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/ring"
)

// These bound one turn, so that the socket is read again soon.
const (
	maxExpired = 128
	maxWoken   = 256
	maxBacklog = 32
	// busyBacklog is its share while datagrams wait. With more, the answers to what
	// it sends would pile up in the socket.
	busyBacklog = 2
	// A smallBacklog is served whole, since larger writes cost less.
	smallBacklog = 128
)

// Task is what a timer runs. It must not mind being run early, or for nothing.
type Task interface{ Run(now time.Time) }

// Timer is a task's place in a Queue. It must not be copied once it is in use.
type Timer struct {
	Task Task

	bulk     bool // it waits in the backlog when it is woken
	grace    uint8
	woken    bool  // under the queue's lock
	deferred bool  // it is in the backlog
	place    int32 // in the heap, counted from 1
	due      time.Duration
}

// bulkAfter is how many steps a task that was idle gets before it counts as bulk.
const bulkAfter = 8

// Step notes whether a step of sending has left anything. A task that keeps having
// more, or has had more from the start, gives way to those that need only a moment.
func (t *Timer) Step(more bool) {
	if !more {
		t.grace = bulkAfter
	} else if t.grace > 0 {
		t.grace--
	}
	t.bulk = t.grace == 0
}

// Queue holds the timers of one loop. Only Wake and Woken may be called from
// another goroutine.
type Queue struct {
	epoch     time.Time
	deadlines deadlines
	backlog   ring.Ring[*Timer]
	spare     []*Timer
	start     func(func(context.Context)) // runs the work of Go
	signal    chan struct{}
	busy      bool // datagrams are likely to wait

	mu     sync.Mutex
	woken  []*Timer
	inTurn bool // Run is coming anyway, so a Wake needs no signal
}

// New returns an empty queue.
func New(now time.Time) *Queue {
	inline := func(work func(context.Context)) { work(context.Background()) }
	return &Queue{epoch: now, start: inline, signal: make(chan struct{}, 1)}
}

// Wake has t run soon.
func (q *Queue) Wake(t *Timer) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !t.woken {
		t.woken, q.woken = true, append(q.woken, t)
		q.notify()
	}
}

func (q *Queue) notify() {
	if !q.inTurn && len(q.woken) > 0 {
		select {
		case q.signal <- struct{}{}:
		default:
		}
	}
}

// Woken holds a signal when Run is due for another reason than its deadline.
func (q *Queue) Woken() <-chan struct{} { return q.signal }

// Schedule has t run by due, or with the zero time takes it out of the heap. It
// never postpones: running early is cheaper than moving t for every packet.
func (q *Queue) Schedule(t *Timer, due time.Time) {
	if due.IsZero() {
		if t.place > 0 {
			heap.Remove(&q.deadlines, int(t.place-1))
		}
	} else if at := due.Sub(q.epoch); t.place == 0 {
		t.due = at
		heap.Push(&q.deadlines, t)
	} else if at < t.due {
		t.due = at
		heap.Fix(&q.deadlines, int(t.place-1))
	}
}

// Defer puts t at the end of the backlog, unless it is there already.
func (q *Queue) Defer(t *Timer) {
	if !t.deferred {
		t.deferred = true
		q.backlog.Push(t)
	}
}

// Func is a function as a Task.
type Func func(now time.Time)

// Run calls f.
func (f Func) Run(now time.Time) { f(now) }

// Go runs work that may block beside the loop, and then done in it. The caller
// bounds how many run. Without Serve, as in a simulation, work runs at once.
func (q *Queue) Go(work func(context.Context), done Func) {
	q.start(func(ctx context.Context) {
		if work(ctx); ctx.Err() == nil {
			q.Wake(&Timer{Task: done, bulk: true})
		}
	})
}

// BeginTurn promises a call of Run, which spares the signal until then.
func (q *Queue) BeginTurn() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.inTurn = true
}

// Run serves a bounded number of the tasks that are due or were woken, and ends
// the turn. It returns when it is due again if nothing is woken, or zero.
func (q *Queue) Run(now time.Time) (deadline time.Time) {
	q.runWoken(now, q.expire(now))
	share := maxBacklog
	if n := q.backlog.Len(); n <= smallBacklog {
		share = max(n, maxBacklog)
	} else if q.busy {
		share = busyBacklog
	}
	for ; share > 0 && q.backlog.Len() > 0; share-- {
		t := q.backlog.Pop()
		t.deferred = false
		t.Task.Run(now)
	}
	q.backlog.Shrink()
	q.runWoken(now, q.spare[:0]) // what these tasks had for each other shares their write
	q.mu.Lock()
	q.inTurn = false
	q.notify()
	q.mu.Unlock()
	switch {
	case q.backlog.Len() > 0:
		return now
	case len(q.deadlines) > 0:
		return q.epoch.Add(q.deadlines[0].due)
	}
	return time.Time{}
}

func (q *Queue) expire(now time.Time) []*Timer {
	expired := q.spare[:0]
	for at := now.Sub(q.epoch); len(expired) < maxExpired && len(q.deadlines) > 0 && q.deadlines[0].due <= at; {
		expired = append(expired, heap.Pop(&q.deadlines).(*Timer))
	}
	return expired
}

// runWoken runs the newest at once, since those before them are likely to be one
// message's many subscribers. The rest join the backlog.
func (q *Queue) runWoken(now time.Time, ready []*Timer) {
	q.mu.Lock()
	q.inTurn = true
	for _, t := range q.woken {
		t.woken = false
	}
	ready = append(ready, q.woken...)
	clear(q.woken)
	q.woken = q.woken[:0]
	q.mu.Unlock()
	// A few share this turn anyway, and stop-and-wait is faster in the order of waking.
	crowd := len(ready) > maxBacklog || q.backlog.Len() > 0
	for i, t := range ready {
		if t.bulk && crowd || i < len(ready)-maxWoken {
			q.Defer(t)
		} else {
			t.Task.Run(now)
		}
	}
	clear(ready)
	q.spare = ready
}
