package route

import "container/heap"

// timer is something that Tick does once it is due.
type timer struct {
	due   Instant
	order uint64 // settles ties, so that a simulation repeats
	index int    // in the heap, or -1
	fire  func(now Instant)
}

// timers is a heap. Each belongs to a session, a will or a retained message, which bounds them.
type timers struct {
	all     []*timer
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

func (h *timers) Push(t any) { h.all = append(h.all, t.(*timer)) }

func (h *timers) Pop() any {
	last := len(h.all) - 1
	t := h.all[last]
	t.index, h.all[last], h.all = -1, nil, h.all[:last]
	return t
}

func (h *timers) start(due Instant, fire func(Instant)) *timer {
	h.started++
	t := &timer{due, h.started, len(h.all), fire}
	heap.Push(h, t)
	return t
}

// stop takes nil too, and a timer that has ended.
func (h *timers) stop(t *timer) {
	if t != nil && t.index >= 0 {
		heap.Remove(h, t.index)
	}
}

// fireIfDue reports whether it did.
func (h *timers) fireIfDue(now Instant, t *timer) bool {
	due := t != nil && t.index >= 0 && t.due <= now
	if due {
		h.stop(t)
		t.fire(now)
	}
	return due
}

func (r *Core) fireTimers(now Instant) {
	for r.timers.Len() > 0 && r.timers.fireIfDue(now, r.timers.all[0]) {
		r.Yield(batchSize / 16)
	}
}
