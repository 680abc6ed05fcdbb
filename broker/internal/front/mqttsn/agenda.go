package mqttsn

import (
	"container/heap"
	"sync"
	"time"
)

// agenda says which client needs attention next: because a time has come, or
// because the router has news for it.
type agenda struct {
	timers timers
	news   chan struct{} // holds a signal when a client was woken

	mu    sync.Mutex
	woken []*client
}

// appointment is a client's place on the agenda.
type appointment struct {
	due   time.Time // zero while it is not among the timers
	index int
	woken bool // under agenda.mu
}

// Wake is called by the router, from any goroutine.
func (c *client) Wake() {
	a := &c.gateway.agenda
	a.mu.Lock()
	defer a.mu.Unlock()
	if !c.appointment.woken {
		c.appointment.woken = true
		a.woken = append(a.woken, c)
	}
	select {
	case a.news <- struct{}{}:
	default:
	}
}

// collect makes the clients that were woken due.
func (a *agenda) collect(now time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, c := range a.woken {
		c.appointment.woken = false
		a.schedule(c, sooner(c.appointment.due, now))
	}
	clear(a.woken)
	a.woken = a.woken[:0]
}

// schedule replaces a client's time. The zero time takes it off the agenda.
func (a *agenda) schedule(c *client, due time.Time) {
	listed := !c.appointment.due.IsZero()
	c.appointment.due = due
	switch {
	case listed && due.IsZero():
		heap.Remove(&a.timers, c.appointment.index)
	case listed:
		heap.Fix(&a.timers, c.appointment.index)
	case !due.IsZero():
		heap.Push(&a.timers, c)
	}
}

// next returns a client that is due, or nil. It stays due until it is scheduled anew.
func (a *agenda) next(now time.Time) *client {
	if !reached(now, a.earliest()) {
		return nil
	}
	return a.timers[0]
}

func (a *agenda) earliest() time.Time {
	if len(a.timers) == 0 {
		return time.Time{}
	}
	return a.timers[0].appointment.due
}

// sooner and reached take the zero time for never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func reached(now, due time.Time) bool { return !due.IsZero() && !now.Before(due) }

// timers is a heap.Interface.
type timers []*client

func (t timers) Len() int           { return len(t) }
func (t timers) Less(i, j int) bool { return t[i].appointment.due.Before(t[j].appointment.due) }

func (t timers) Swap(i, j int) {
	t[i], t[j] = t[j], t[i]
	t[i].appointment.index, t[j].appointment.index = i, j
}

func (t *timers) Push(item any) {
	c := item.(*client)
	c.appointment.index = len(*t)
	*t = append(*t, c)
}

func (t *timers) Pop() any {
	last := len(*t) - 1
	c := (*t)[last]
	(*t)[last], *t = nil, (*t)[:last]
	return c
}
