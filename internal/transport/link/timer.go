package link

import "time"

const (
	firstTimeout = 250 * time.Millisecond
	// leastMargin keeps a scheduler's hiccup from looking like loss on a steady link.
	leastMargin = 2 * time.Millisecond
	// timeoutCap ends the doubling: radio links lose packets at random, so waiting
	// longer would only add delay.
	timeoutCap = time.Second
)

// roundTrip estimates the round-trip time as RFC 6298 does.
type roundTrip struct {
	smoothed, deviation, latest time.Duration
}

// sample returns the round trip as it was taken, which is never 0.
func (r *roundTrip) sample(rtt time.Duration) time.Duration {
	r.latest = max(rtt, 1)
	if r.smoothed == 0 {
		r.smoothed, r.deviation = r.latest, r.latest/2
		return r.latest
	}
	r.deviation += ((r.smoothed - r.latest).Abs() - r.deviation) / 4
	r.smoothed += (r.latest - r.smoothed) / 8
	return r.latest
}

func (r *roundTrip) timeout(expired int) time.Duration {
	if r.smoothed == 0 {
		return Backoff(firstTimeout, expired)
	}
	// One timeout is usually one random loss, so the doubling starts with the second.
	return Backoff(r.smoothed+max(4*r.deviation, leastMargin), max(expired-1, 0))
}

// reordering is how long a packet may trail a later one before it counts as lost.
func (r *roundTrip) reordering() time.Duration {
	return max(r.smoothed, r.latest)*9/8 + leastMargin/2
}

// Backoff doubles a timeout for each time that it has expired, up to a cap.
func Backoff(timeout time.Duration, expired int) time.Duration {
	return max(timeout, min(timeout<<min(expired, 10), timeoutCap))
}

// Earliest is the sooner of two deadlines, of which zero is never.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// RTT is the smoothed round-trip time, or 0 if it is unknown.
func (l *Link) RTT() time.Duration { return l.out.rtt.smoothed }

// PathRTT is the round trip with no queue. It is 0 until an auto link has sent.
func (l *Link) PathRTT() time.Duration {
	if l.out.copier == nil {
		return 0
	}
	return l.out.copier.path.baseRTT
}

// Timeout is how long a packet waits for its ACK at first.
func (l *Link) Timeout() time.Duration { return l.out.rtt.timeout(0) }
