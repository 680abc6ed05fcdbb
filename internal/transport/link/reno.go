package link

import "time"

const (
	firstCongestionWindow = 10
	leastCongestionWindow = 2
)

// reno controls a fixed window. It is NewReno, counted in packets, as RFC 8085 asks
// of bulk senders.
type reno struct {
	stopAndWait              // for what it ignores
	window, threshold, limit int
	growth                   int    // ACKs towards the next packet of window
	recovery                 uint64 // losses among sends up to this one were already answered
}

func newReno(limit int) *reno {
	return &reno{window: min(firstCongestionWindow, limit), threshold: limit, limit: limit}
}

func (c *reno) allows(s *sender) bool { return s.count[inFlight] < c.window }

func (c *reno) arrived(_ time.Time, f *flight, _ bool, _ time.Duration) {
	switch {
	case f.send <= c.recovery || c.window >= c.limit:
	case c.window < c.threshold:
		c.window++
	default:
		if c.growth++; c.growth >= c.window {
			c.window, c.growth = c.window+1, 0
		}
	}
}

// lost halves the window, once for all the losses of a round trip.
func (c *reno) lost(_ time.Time, s *sender, send uint64) {
	if send > c.recovery {
		c.window = max(c.window/2, leastCongestionWindow)
		c.threshold, c.growth, c.recovery = c.window, 0, s.sends
	}
}

func (c *reno) collapse() { c.window = leastCongestionWindow }
