package link

import (
	"math"
	"time"
)

const (
	// The ceiling falls as CUBIC's window does, and grows by about as much: half a packet
	// each round trip when it holds a dozen, and more with its square root.
	decrease = 0.7
	increase = 0.12
	// After this long with no congestion, in time and in round trips, it grows ever faster.
	calmTime, calmRoundTrips = 3 * time.Second, 16
	// leastFill is how much of the path stays filled, since less would shorten no queue.
	// A noisy path keeps room for probing, as no neighbour would use it.
	leastFill, noisyFill = 0.85, 1.25

	// TCP's BBR does not slow down for loss, and would take all that we give up. So a
	// sender gives up nothing below keptShare of its peak rate, unless the loss is heavy.
	keptShare, heavyLoss = 0.7, 0.17
	// One that had the link to itself knows its rate, and keeps no more than this of it.
	keptOfLink = 0.4
)

// ceiling bounds the bytes in flight as TCP would, so that a full queue is shared.
type ceiling struct {
	bytes       float64
	reached     bool
	recovery    uint64 // losses among sends up to this one were already answered
	congestedAt time.Time
	wholeLink   float64 // the rate that it had alone, or 0
}

// leastLoad is what a small packet counts for. Queues often count packets, and a
// sender that is held back fills its next one further.
const leastLoad = fullPacket / 2

// load is what the ceiling bounds.
func load(s *sender) float64 { return float64(max(s.bytes, s.count[inFlight]*leastLoad)) }

// calm is 1 when congestion is long enough ago, and grows on.
func (c *ceiling) calm(now time.Time, m *pathModel) float64 {
	return now.Sub(c.congestedAt).Seconds() / max(calmTime, calmRoundTrips*m.baseRTT).Seconds()
}

func (c *ceiling) grow(now time.Time, m *pathModel, size float64) {
	if m.noisy() && !m.queued(m.latestRTT) {
		c.bytes += size
		return
	}
	calm := c.calm(now, m)
	c.bytes += size * min(1, increase*math.Sqrt(fullPacket/c.bytes)*max(1, calm*calm*calm*calm))
}

// canSpare reports that a sender which shares a queue should back off further.
func (c *ceiling) canSpare(m *pathModel) bool {
	return m.last.rate > keptShare*m.peak || c.wholeLink > 0 && m.last.rate > keptOfLink*c.wholeLink || m.recentLoss > m.noise+heavyLoss
}

func (c *ceiling) lower(now time.Time, m *pathModel, s *sender) {
	floor := leastFill * min(m.rate, m.recentRate()) * m.baseRTT.Seconds()
	if m.wasLimited() {
		floor = leastFill * m.bdp()
	}
	if m.noisy() {
		floor = noisyFill * m.bdp() / (1 - min(m.noise, mostNoise))
	}
	floor += m.aggregation()
	c.bytes = min(c.bytes, max(decrease*min(c.bytes, load(s)+fullPacket), floor, leastWindow))
	c.recovery, c.congestedAt = s.sends, now
}
