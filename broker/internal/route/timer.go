package route

import "container/heap"

// Timer is something that Tick does once it is due.
type Timer struct {
	due   Instant
	order uint64 // settles ties, so that a simulation repeats
	index int    // in the heap, or -1
	fire  func(now Instant)
}

// timers is a heap. Each belongs to a session, a will or a retained message, which bounds them.
type timers struct {
	all     []*Timer
	started uint64
}

func (h *timers) Len() int { return len(h.all) }

func (h *timers) Less(i, j int) bool {
	a, b := h.all[i], h.all[j]
	return a.due < b.due || a.due == b.due && a.order < b.order
}

func (h *timers) Swap(i, j int) {
	h.all[i], h.all[j] = h.all[j], h.all[i]
	h.all[i].index, h.all[j].index = i, j
}

func (h *timers) Push(t any) { h.all = append(h.all, t.(*Timer)) }

func (h *timers) Pop() any {
	last := len(h.all) - 1
	t := h.all[last]
	t.index, h.all[last], h.all = -1, nil, h.all[:last]
	return t
}

// StartTimer has fire called under the lock, at the first Tick from due on.
func (r *Core) StartTimer(due Instant, fire func(Instant)) *Timer {
	h := &r.timers
	h.started++
	t := &Timer{due, h.started, len(h.all), fire}
	heap.Push(h, t)
	return t
}

func (t *Timer) pending() bool { return t != nil && t.index >= 0 }

// DueBy reports that t has yet to fire, and will by at. It takes nil too.
func (t *Timer) DueBy(at Instant) bool { return t.pending() && t.due <= at }

// StopTimer takes nil too, and a timer that has ended.
func (r *Core) StopTimer(t *Timer) {
	if t.pending() {
		heap.Remove(&r.timers, t.index)
	}
}

// fireIfDue reports whether it did.
func (r *Core) fireIfDue(now Instant, t *Timer) bool {
	due := t.DueBy(now)
	if due {
		r.StopTimer(t)
		t.fire(now)
	}
	return due
}

func (r *Core) fireTimers(now Instant) {
	for r.timers.Len() > 0 && r.fireIfDue(now, r.timers.all[0]) {
		r.Yield(batchSize / 16)
	}
}
