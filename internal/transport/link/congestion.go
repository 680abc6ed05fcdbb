package link

import "time"

// congestion decides how much a sender may have in the network, and how fast it
// may put it there. Its methods are told the sender's flights as they change.
type congestion interface {
	// allows reports that the window has room for another packet.
	allows(s *sender) bool
	// nextSend is the earliest time for the next packet.
	nextSend() time.Time
	sent(now time.Time, s *sender, f *flight)
	// limited says that a packet could have left, but for data or credit.
	limited()
	// arrived has a round trip of 0 if the ACK does not time the packet.
	arrived(now time.Time, f *flight, latest bool, rtt time.Duration)
	// lost is told which of all sends it was.
	lost(now time.Time, s *sender, send uint64)
	// acked follows the arrivals and losses that one ACK shows.
	acked(now time.Time, s *sender)
	// collapse is called after a long silence.
	collapse()
}

// startControl comes before the first DATA, since many sessions never send one.
func (s *sender) startControl(window int) {
	if s.auto {
		control := newAuto(s.rtt.latest)
		s.congestion, s.copier = control, &copier{path: &control.pathModel}
	} else if window > 1 {
		s.congestion = newReno(window)
	}
}

// stopAndWait needs no control: one packet for each round trip is little enough.
type stopAndWait struct{}

func (stopAndWait) allows(*sender) bool                             { return true }
func (stopAndWait) nextSend() time.Time                             { return time.Time{} }
func (stopAndWait) sent(time.Time, *sender, *flight)                {}
func (stopAndWait) limited()                                        {}
func (stopAndWait) arrived(time.Time, *flight, bool, time.Duration) {}
func (stopAndWait) lost(time.Time, *sender, uint64)                 {}
func (stopAndWait) acked(time.Time, *sender)                        {}
func (stopAndWait) collapse()                                       {}
