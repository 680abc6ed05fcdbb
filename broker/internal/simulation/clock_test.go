package simulation

import (
	"cmp"
	"container/heap"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"time"
)

// spinLimit is more events than one instant can honestly hold.
const spinLimit = 100_000

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// A clock runs events in virtual time, until the first failure.
type clock struct {
	*rand.Rand
	elapsed time.Duration
	events  events
	planned uint64
	spins   int
	failure error

	trace  io.Writer // may be nil
	digest uint32    // of every datagram and its time
	tally  tally
}

// A tally counts what happened, to show that the checks had something to find.
type tally map[string]int

type event struct {
	at    time.Duration
	order uint64
	do    func()
}

func (c *clock) now() time.Time { return epoch.Add(c.elapsed) }

func (c *clock) after(d time.Duration, do func()) {
	c.planned++
	heap.Push(&c.events, &event{c.elapsed + max(d, 0), c.planned, do})
}

// repeat calls do after each pause, until it returns false.
func (c *clock) repeat(pause func() time.Duration, do func() bool) {
	c.after(pause(), func() {
		if do() {
			c.repeat(pause, do)
		}
	})
}

func every(d time.Duration) func() time.Duration { return func() time.Duration { return d } }

// await runs events until done holds or limit has passed, and reports which. An
// event may call it, as a commit does while the rest of the world goes on.
func (c *clock) await(limit time.Duration, done func() bool) bool {
	end := c.elapsed + limit
	for c.failure == nil && !done() {
		if len(c.events) == 0 || c.events[0].at > end {
			c.elapsed = max(c.elapsed, end)
			return false
		}
		e := heap.Pop(&c.events).(*event)
		if c.spins++; e.at > c.elapsed {
			c.elapsed, c.spins = e.at, 0
		} else if c.spins > spinLimit {
			c.fail("something is due again and again, and time stands still")
		}
		e.do()
	}
	return c.failure == nil
}

func (c *clock) pass(d time.Duration) { c.await(d, func() bool { return false }) }

func (c *clock) fail(format string, args ...any) {
	if c.failure == nil {
		c.failure = fmt.Errorf("at %v: %w", c.elapsed, fmt.Errorf(format, args...))
	}
}

func (c *clock) logf(format string, args ...any) {
	if c.trace != nil {
		fmt.Fprintf(c.trace, "%12.6f %s\n", c.elapsed.Seconds(), fmt.Sprintf(format, args...))
	}
}

// note counts something that happened to someone.
func (c *clock) note(who, what string) {
	c.tally[what]++
	c.logf("%s: %s", who, what)
}

func (c *clock) record(datagram []byte) {
	c.digest = crc32.Update(c.digest^uint32(c.elapsed), crc32.IEEETable, datagram)
}

func (c *clock) oneIn(n int) bool { return c.IntN(n) == 0 }

func (c *clock) upTo(d time.Duration) time.Duration { return time.Duration(c.Int64N(int64(d) + 1)) }

func pick[T any](c *clock, choices ...T) T { return choices[c.IntN(len(choices))] }

// An alarm rings once at the earliest time that it was set to, as the real
// drivers' timers do. Whoever it wakes sets it again.
type alarm struct {
	clock *clock
	ring  func()
	due   time.Time
}

func (a *alarm) set(at time.Time) {
	if at.IsZero() || !a.due.IsZero() && !at.Before(a.due) {
		return
	}
	a.due = at
	a.clock.after(at.Sub(a.clock.now()), func() {
		if a.due.Equal(at) {
			a.due = time.Time{}
			a.ring()
		}
	})
}

// events is a heap, with the next on top.
type events []*event

func (h events) Len() int      { return len(h) }
func (h events) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *events) Push(e any)   { *h = append(*h, e.(*event)) }

func (h events) Less(i, j int) bool {
	return cmp.Or(cmp.Compare(h[i].at, h[j].at), cmp.Compare(h[i].order, h[j].order)) < 0
}

func (h *events) Pop() any {
	last := len(*h) - 1
	e := (*h)[last]
	*h = (*h)[:last]
	return e
}
