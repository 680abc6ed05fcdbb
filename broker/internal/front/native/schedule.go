package native

import (
	"container/heap"
	"sync"
	"time"
)

// readyList holds the sessions that have news. The router adds to it from any
// goroutine, so it has a lock of its own.
type readyList struct {
	mu       sync.Mutex
	sessions []*session
	attended bool          // a Flush is coming anyway
	signal   chan struct{} // asks for one
}

// Wake has the session served by the next Flush.
func (s *session) Wake() {
	l := &s.front.ready
	l.mu.Lock()
	defer l.mu.Unlock()
	if !s.ready {
		s.ready = true
		l.sessions = append(l.sessions, s)
		l.call()
	}
}

func (l *readyList) call() {
	if !l.attended && len(l.sessions) > 0 {
		select {
		case l.signal <- struct{}{}:
		default:
		}
	}
}

func (l *readyList) attend() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.attended = true
}

func (l *readyList) take(spare []*session) []*session {
	l.mu.Lock()
	defer l.mu.Unlock()
	sessions := l.sessions
	l.sessions = spare[:0]
	for _, s := range sessions {
		s.ready = false
	}
	return sessions
}

func (l *readyList) leave() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.attended = false
	l.call()
}

// Woken holds a signal when a Flush is due for another reason than its deadline.
func (f *Front) Woken() <-chan struct{} { return f.ready.signal }

// deadlines is a heap of sessions, by when they are due.
type deadlines []*session

const unscheduled = -1

// schedule only ever moves a session forward. Being served early is harmless,
// and cheaper than keeping the heap exact for every packet.
func (d *deadlines) schedule(s *session, due time.Time) {
	if s.place == unscheduled {
		s.due = due
		heap.Push(d, s)
	} else if due.Before(s.due) {
		s.due = due
		heap.Fix(d, s.place)
	}
}

func (d *deadlines) remove(s *session) {
	if s.place != unscheduled {
		heap.Remove(d, s.place)
	}
}

func (d deadlines) Len() int           { return len(d) }
func (d deadlines) Less(i, j int) bool { return d[i].due.Before(d[j].due) }

func (d deadlines) Swap(i, j int) {
	d[i], d[j] = d[j], d[i]
	d[i].place, d[j].place = i, j
}

func (d *deadlines) Push(item any) {
	s := item.(*session)
	s.place = len(*d)
	*d = append(*d, s)
}

func (d *deadlines) Pop() any {
	last := len(*d) - 1
	s := (*d)[last]
	(*d)[last], *d, s.place = nil, (*d)[:last], unscheduled
	return s
}
