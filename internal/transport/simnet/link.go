package simnet

import (
	"bytes"
	"cmp"
	"container/heap"
	"math"
	"math/rand/v2"
	"time"
)

const (
	// A reordered datagram is late by up to this much, plus half the delay.
	reorderHold = 3 * time.Millisecond

	maxInFlight      = 1 << 16
	maxInFlightBytes = 64 << 20
)

// Link is one direction of a bad network. It has no clock and no goroutine: the
// same seed and the same calls give the same result. It is not safe for
// concurrent use.
type Link struct {
	faults Faults
	random *rand.Rand
	stats  Stats

	fading   bool      // whether the last datagram met a fade,
	fadeSeen time.Time // and when
	tokens   float64   // the bytes in the policer's bucket,
	filled   time.Time // and when

	departures []time.Time // of the datagrams that wait for the rate, oldest first
	inFlight   transitHeap
	bytes      int
	launched   uint64
}

// transit is a datagram on its way.
type transit struct {
	data  []byte
	flow  *flow // whose it is, where a relay's clients share the link
	due   time.Time
	order uint64
}

// NewLink returns an empty link.
func NewLink(faults Faults, seed uint64) *Link {
	return &Link{faults: faults, random: rand.New(rand.NewPCG(seed, 0))}
}

// SetFaults applies to datagrams sent from now on.
func (l *Link) SetFaults(faults Faults) { l.faults = faults }

// Stats returns the counts so far.
func (l *Link) Stats() Stats { return l.stats }

// Send puts a copy of data on the link.
func (l *Link) Send(now time.Time, data []byte) { l.send(now, data, nil) }

// Receive returns the next datagram that has arrived by now. The caller may keep it.
func (l *Link) Receive(now time.Time) (data []byte, ok bool) {
	p, ok := l.receive(now)
	return p.data, ok
}

// Deadline is when the next datagram arrives, or zero when none is on its way.
func (l *Link) Deadline() time.Time {
	if len(l.inFlight) == 0 {
		return time.Time{}
	}
	return l.inFlight[0].due
}

func (l *Link) send(now time.Time, data []byte, owner *flow) {
	l.stats.Sent++
	departure, ok := l.depart(now, len(data))
	if !ok {
		l.stats.Overflowed++
		return
	}
	if l.loses(departure) {
		l.stats.Lost++
		return
	}
	l.launch(departure, data, owner)
	if l.happens(l.faults.Duplicate) {
		l.stats.Duplicated++
		l.launch(departure, data, owner)
	}
}

// loses decides the fate of a datagram that leaves at the given time.
func (l *Link) loses(departure time.Time) bool {
	chance := l.faults.Loss
	if l.faults.Burst > 0 && chance > 0 && chance < 1 {
		// A Markov chain of two states forgets its last one exponentially, at the sum of its two rates.
		memory := math.Exp(-max(0, departure.Sub(l.fadeSeen).Seconds()) / (l.faults.Burst.Seconds() * (1 - chance)))
		if chance *= 1 - memory; l.fading {
			chance += memory
		}
	}
	l.fading, l.fadeSeen = l.happens(chance), departure
	return l.fading
}

// police takes a datagram's bytes from the bucket, if they are there. It starts full.
func (l *Link) police(now time.Time, size int) bool {
	l.tokens = min(float64(l.faults.Bucket), l.tokens+max(0, now.Sub(l.filled).Seconds())*float64(l.faults.Rate))
	l.filled = now
	if l.tokens < float64(size) {
		return false
	}
	l.tokens -= float64(size)
	return true
}

// depart gives the time at which a datagram's last byte has passed the narrow
// part of the link, unless the queue before it is full.
func (l *Link) depart(now time.Time, size int) (departure time.Time, ok bool) {
	if l.faults.Rate == 0 {
		return now, true
	}
	if l.faults.Bucket > 0 {
		return now, l.police(now, size)
	}
	for len(l.departures) > 0 && !l.departures[0].After(now) {
		l.departures = l.departures[1:]
	}
	waiting := len(l.departures)
	start := now
	if waiting > 0 {
		start = l.departures[waiting-1]
	}
	if l.faults.queueIsFull(waiting, start.Sub(now)) {
		return time.Time{}, false
	}
	departure = start.Add(time.Duration(int64(size) * int64(time.Second) / l.faults.Rate))
	l.departures = append(l.departures, departure)
	return departure, true
}

func (l *Link) launch(departure time.Time, data []byte, owner *flow) {
	if len(l.inFlight) >= maxInFlight || l.bytes+len(data) > maxInFlightBytes {
		l.stats.Overflowed++
		return
	}
	due := departure.Add(l.faults.Delay)
	if l.happens(l.faults.Reorder) {
		l.stats.Reordered++
		due = due.Add(1 + time.Duration(l.random.Int64N(int64(reorderHold+l.faults.Delay/2))))
	}
	l.launched++
	l.bytes += len(data)
	heap.Push(&l.inFlight, transit{bytes.Clone(data), owner, due, l.launched})
}

func (l *Link) receive(now time.Time) (transit, bool) {
	if len(l.inFlight) == 0 || l.inFlight[0].due.After(now) {
		return transit{}, false
	}
	p := heap.Pop(&l.inFlight).(transit)
	l.bytes -= len(p.data)
	l.stats.Delivered++
	return p, true
}

func (l *Link) happens(chance float64) bool { return l.random.Float64() < chance }

// transitHeap is a heap, with the first to arrive on top.
type transitHeap []transit

func (h transitHeap) Len() int      { return len(h) }
func (h transitHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *transitHeap) Push(p any)   { *h = append(*h, p.(transit)) }

func (h transitHeap) Less(i, j int) bool {
	return cmp.Or(h[i].due.Compare(h[j].due), cmp.Compare(h[i].order, h[j].order)) < 0
}

func (h *transitHeap) Pop() any {
	last := len(*h) - 1
	p := (*h)[last]
	(*h)[last], *h = transit{}, (*h)[:last]
	return p
}
