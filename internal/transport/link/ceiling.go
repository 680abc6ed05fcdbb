package link

import (
	"math"
	"time"
)

const (
	// The ceiling falls as CUBIC's window does, and grows by about as much: half a packet
	// each round trip when it holds a dozen, and more with its square root.
	decrease = 0.7
	increase = 0.13
	// After this long with no congestion, in time and in round trips, it grows ever faster.
	calmTime, calmRoundTrips = 3 * time.Second, 16
	// leastFill is how much of the path stays filled, since less would shorten no queue.
	// Where noise takes packets in every round, no TCP that heeds loss could use the rest.
	leastFill, noisyFill = 0.85, 1.25

	// TCP's BBR does not slow down for loss, and would take all that we give up. So a
	// sender keeps its ceiling if the round trip has not dipped by this much since it
	// last fell, unless it has most of its peak rate anyway, or the loss is heavy.
	leastDip     = 0.18
	ampleShare   = 0.7
	heaviestLoss = 0.2
)

// ceiling bounds the bytes in flight as TCP would, so that a full queue is shared.
type ceiling struct {
	bytes       float64
	reached     bool
	recovery    uint64 // losses among sends up to this one were already answered
	congestedAt time.Time
	dip         time.Duration // the shortest smoothed round trip since then
}

// calm is 1 when congestion is long enough ago, and grows on.
func (c *ceiling) calm(now time.Time, m *pathModel) float64 {
	return now.Sub(c.congestedAt).Seconds() / max(calmTime, calmRoundTrips*m.baseRTT).Seconds()
}

func (c *ceiling) grow(now time.Time, m *pathModel, size float64) {
	calm := c.calm(now, m)
	c.bytes += size * min(1, increase*math.Sqrt(fullPacket/c.bytes)*max(1, calm*calm*calm*calm))
}

// worthLowering reports that the neighbours back off too, or that it must be done regardless.
func (c *ceiling) worthLowering(m *pathModel, rtt time.Duration) bool {
	// A shallow queue cannot dip by much of the round trip, but it can by much of itself.
	dipped := float64(rtt-c.dip) > leastDip*float64(min(rtt, 2*(rtt-m.baseRTT)))
	heavy := float64(m.round.losses+m.last.losses) > heaviestLoss*float64(m.round.packets()+m.last.packets())
	return dipped || heavy || m.last.rate > ampleShare*m.peak
}

func (c *ceiling) lower(now time.Time, m *pathModel, s *sender) {
	fill := leastFill + (noisyFill-leastFill)*min(m.expectedLosses()/2, 1)
	floor := fill * (m.bdp()/(1-min(m.noise, mostNoise)) + m.aggregation())
	c.bytes = min(c.bytes, max(decrease*min(c.bytes, float64(s.bytes)+fullPacket), floor, leastWindow))
	c.recovery, c.congestedAt, c.dip = s.sends, now, s.rtt.smoothed
}
