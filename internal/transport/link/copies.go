package link

import (
	"time"

	"github.com/pipit-iot/pipit/internal/ring"
)

const (
	// The ceiling: so many copies of a packet, of so many bytes, at so many bytes a second.
	mostCopies  = 3
	largestCopy = 256
	copyRate    = 64_000
	copyBurst   = 100 * time.Millisecond

	// tolerableLoss is the chance of losing a packet and all of its copies that is
	// left to resends. One such packet holds up the few behind it, on either of two
	// hops, and all of that should stay well under one message in a hundred.
	tolerableLoss = 0.0005

	// Copies pause when so many packets in a row have met a queue, or when many need
	// resending all the same, as behind a policer. Each pause is twice as long as the last.
	queuedInARow  = 4
	trialPackets  = 64
	tooManyResent = trialPackets / 8
	shortestPause = time.Second
	longestPause  = time.Minute
	// They also pause once the sender has had all that the path would take.
	fullPathPause = 20 * time.Second

	// Copies are a fifth of a round trip apart, so that a burst of loss takes few of
	// them, and yet the last is well ahead of a resend.
	copiesPerRoundTrip = 5
	leastCopySpacing   = time.Millisecond
)

// copier spends a lossy link's spare capacity on delay: it repeats small packets
// before their ACKs can say whether they were lost.
type copier struct {
	path    *pathModel
	due     ring.Ring[dueCopy] // at most one for each flight
	spentTo time.Time          // when copyRate will have paid for the copies so far
	loss    float64
	sent    uint64

	queued, packets, resent int
	pause                   time.Duration
	pausedTo                time.Time
}

type dueCopy struct {
	number uint32
	at     time.Time
}

// wanted is how many copies a small packet should have as things stand.
func (c *copier) wanted(now time.Time) (copies uint8) {
	if c.queued > 0 || now.Before(c.pausedTo) {
		return 0
	}
	for allLost := c.loss; allLost > tolerableLoss && copies < mostCopies; allLost *= c.loss {
		copies++
	}
	return copies
}

// arrived learns from a packet that got through after so many attempts had failed.
func (c *copier) arrived(now time.Time, f *flight, failed int, rtt time.Duration) {
	if c.path.queued(rtt) {
		c.queued++
	} else if rtt > 0 {
		c.queued = 0
	}
	// What a sender loses at full speed, or in a queue, may be its own doing.
	if c.queued == 0 && len(f.body) <= largestCopy {
		c.loss += (float64(failed) - float64(failed+1)*c.loss) / lossMemory
	}
	if until := now.Add(fullPathPause); !c.path.wasLimited() && until.After(c.pausedTo) {
		c.pausedTo = until
	}
	if f.copies == 0 || now.Before(c.pausedTo) {
		return
	}
	if c.packets++; f.attempt > f.copies {
		c.resent++
	}
	if c.queued >= queuedInARow || c.resent > tooManyResent {
		if now.Sub(c.pausedTo) > c.pause {
			c.pause = 0
		}
		c.pause = min(max(2*c.pause, shortestPause), longestPause)
		c.pausedTo, c.packets = now.Add(c.pause), trialPackets
	}
	if c.packets == trialPackets {
		c.packets, c.resent = 0, 0
	}
}

// plan follows a packet's first attempt, and each copy of it.
func (c *copier) plan(now time.Time, f *flight, number uint32) {
	spacing := c.path.baseRTT / copiesPerRoundTrip
	if len(f.body) <= largestCopy && spacing >= leastCopySpacing && f.copies < c.wanted(now) {
		c.due.Push(dueCopy{number, now.Add(spacing)})
	}
}

func (c *copier) deadline() time.Time {
	if c == nil || c.due.Len() == 0 {
		return time.Time{}
	}
	return c.due.At(0).at
}

// spend reports whether the ceiling leaves room for so many bytes.
func (c *copier) spend(now time.Time, bytes int) bool {
	if c.spentTo.Before(now) {
		c.spentTo = now
	} else if c.spentTo.Sub(now) > copyBurst {
		return false
	}
	c.spentTo = c.spentTo.Add(time.Duration(bytes) * time.Second / copyRate)
	return true
}

func (l *Link) appendCopy(now time.Time, buf []byte) ([]byte, bool) {
	s, c := &l.out, l.out.copier
	for c != nil && c.due.Len() > 0 && !now.Before(c.deadline()) {
		number := c.due.Pop().number
		i := ahead(number, s.acked) - 1
		if i < 0 {
			continue
		}
		f := s.flights.At(i)
		if f.state != inFlight || f.attempt != f.copies || f.copies >= c.wanted(now) || !c.spend(now, f.size()+lateRoom) {
			continue
		}
		if i == 0 {
			s.timerStart = now // this copy's ACK is worth waiting for
		}
		f.copies++
		f.attempt++
		f.resent[f.attempt%timedAttempts] = now.Sub(f.first)
		c.sent++
		c.plan(now, f, number)
		return l.appendData(now, buf, i), true
	}
	return nil, false
}
