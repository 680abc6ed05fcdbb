// Package simnet makes networks bad on purpose: a Link that is handed the time,
// for simulations, and a Relay between real UDP sockets. It knows nothing of
// what the datagrams hold.
package simnet

import (
	"cmp"
	"fmt"
	"time"
)

const (
	// DefaultQueue is how many datagrams may wait at a narrow link unless Faults says otherwise.
	DefaultQueue = 64
	maxDelay     = time.Hour
)

// Faults says how bad one direction is. The zero value is a perfect link.
type Faults struct {
	// Loss, Duplicate and Reorder are each datagram's chances, from 0 to 1.
	// A reordered datagram is held back so that later ones can pass it.
	Loss, Duplicate, Reorder float64
	// Burst turns Loss into fades of this mean length, in which every datagram is lost
	// (Gilbert's model). Loss is then the share of the time that they take. Like a radio's,
	// a fade lasts a time, and sending more does not shorten it.
	Burst time.Duration
	Delay time.Duration
	// Rate is in bytes a second; 0 is unlimited.
	Rate int64
	// Queue is how many datagrams may wait for Rate before more are dropped.
	Queue int
	// QueueTime bounds the queue by how long a datagram would wait, whatever the sizes.
	// With it, Queue has no default.
	QueueTime time.Duration
	// Bucket makes Rate a policer: a token bucket of this many bytes, and no queue.
	// A datagram passes at once or is dropped.
	Bucket int64
}

// Validate names the first value that makes no sense.
func (f Faults) Validate() error {
	for _, chance := range []struct {
		name  string
		value float64
	}{{"loss", f.Loss}, {"duplicate", f.Duplicate}, {"reorder", f.Reorder}} {
		if inRange := chance.value >= 0 && chance.value <= 1; !inRange {
			return fmt.Errorf("%s is %v: want a fraction from 0 to 1, such as 0.2 for 20%%", chance.name, chance.value)
		}
	}
	switch {
	case f.Delay < 0 || f.Delay > maxDelay:
		return fmt.Errorf("delay is %v: want a duration from 0 to 1h", f.Delay)
	case f.Burst < 0 || f.Burst > maxDelay:
		return fmt.Errorf("burst is %v: want a duration from 0 to 1h", f.Burst)
	case f.Rate < 0:
		return fmt.Errorf("rate is %d: want bytes a second, or 0 for no limit", f.Rate)
	case f.Queue < 0:
		return fmt.Errorf("queue is %d: want a number of datagrams", f.Queue)
	case f.QueueTime < 0:
		return fmt.Errorf("queue time is %v: want a duration, or 0 for no limit", f.QueueTime)
	case f.Bucket < 0:
		return fmt.Errorf("bucket is %d: want a number of bytes, or 0 for no policer", f.Bucket)
	case f.Bucket > 0 && f.Rate == 0:
		return fmt.Errorf("bucket is %d, but nothing fills it: give a rate too", f.Bucket)
	}
	return nil
}

func (f Faults) queueIsFull(waiting int, wait time.Duration) bool {
	if f.QueueTime > 0 {
		return wait > f.QueueTime || waiting >= min(cmp.Or(f.Queue, maxInFlight), maxInFlight)
	}
	return waiting >= min(cmp.Or(f.Queue, DefaultQueue), maxInFlight)
}

// Stats counts what became of the datagrams in one direction.
type Stats struct {
	Sent, Delivered             uint64
	Lost, Duplicated, Reordered uint64
	// Overflowed datagrams found the link's queue full, or its policer's bucket empty.
	Overflowed uint64
}
