package link

const (
	firstCongestionWindow = 10
	leastCongestionWindow = 2
)

// congestion is NewReno, counted in packets, as RFC 8085 asks of bulk senders.
type congestion struct {
	window, threshold, limit int
	growth                   int    // ACKs towards the next packet of window
	recovery                 uint64 // losses among sends up to this one were already answered
}

func newCongestion(limit int) congestion {
	return congestion{window: min(firstCongestionWindow, limit), threshold: limit, limit: limit}
}

func (c *congestion) arrived(send uint64) {
	switch {
	case send <= c.recovery || c.window >= c.limit:
	case c.window < c.threshold:
		c.window++
	default:
		if c.growth++; c.growth >= c.window {
			c.window, c.growth = c.window+1, 0
		}
	}
}

// lost halves the window, once for all the losses of a round trip.
func (c *congestion) lost(send, lastSend uint64) {
	if send > c.recovery {
		c.window = min(max(c.window/2, leastCongestionWindow), c.limit)
		c.threshold, c.growth, c.recovery = c.window, 0, lastSend
	}
}

// collapse starts again slowly after a long silence.
func (c *congestion) collapse() { c.window = min(leastCongestionWindow, c.limit) }
