package link

import (
	"fmt"
	"math"
	"time"

	"github.com/pipit-iot/pipit/wire"
)

// overtakenBy is how many later sends must arrive for a packet to count as lost
// without waiting.
const overtakenBy = 3

var errAckUnsent = fmt.Errorf("%w ACK: its packet was never sent", wire.ErrMalformed)

func (l *Link) receiveAck(now time.Time, p wire.Packet) error {
	s := &l.out
	ack, err := wire.ParseAck(p.Body, l.window)
	accepted := ahead(p.Number, s.acked)
	switch {
	case err != nil:
		return err
	case accepted > s.flights.Len():
		return errAckUnsent
	case accepted < 0:
		return nil // a later ACK overtook it
	}
	echoed := -1
	if ack.Echo > 0 && ack.Echo <= MaxAutoWindow+1 {
		echoed = accepted + int(ack.Echo) - 2
	}
	if s.pings > 0 && ack.Echo == 0 && s.pinging && p.Attempt == s.pings-1 {
		s.rtt.sample(now.Sub(s.pingSent))
	}
	credit := int(min(ack.Credit, uint64(l.window)))
	progress := s.pinging || accepted > 0 || (credit == 0) != (s.credit == 0)
	for i := range min(accepted+8*len(ack.Held), s.flights.Len()) {
		if f := s.flights.At(i); f.state != arrived && (i < accepted || ack.Holds(i-accepted)) {
			s.noteArrival(now, f, i == echoed, p.Attempt)
			progress = true
		}
	}
	for range accepted {
		f := s.flights.Pop()
		s.count[arrived]--
		s.mark = f.mark
		l.buffers.put(f.body)
	}
	s.acked, s.credit, s.pinging, s.pings = p.Number, credit, false, 0
	if progress {
		s.timerStart, s.expired = now, 0
		s.detectLosses(now)
		s.congestion.acked(now, s)
	}
	return nil
}

func (s *sender) noteArrival(now time.Time, f *flight, echoed bool, attempt uint8) {
	s.setState(f, arrived)
	var rtt time.Duration
	switch {
	case !echoed || attempt > f.attempt || attempt == math.MaxUint8:
	case attempt == 0:
		rtt = s.rtt.sample(now.Sub(f.first))
	case f.attempt-attempt < timedAttempts:
		rtt = s.rtt.sample(now.Sub(f.sentAt(attempt)))
	}
	// With no echo, an ACK that comes too soon after a resend is for an earlier attempt.
	latest := f.attempt == f.copies || echoed && attempt == f.attempt ||
		!echoed && now.Sub(f.sentAt(f.attempt)) >= s.rtt.smoothed*3/4
	if latest {
		s.lastHeard = max(s.lastHeard, f.send)
		if f.prior != 0 {
			s.congestion.lost(now, s, f.prior)
		}
	}
	s.congestion.arrived(now, f, latest, rtt)
	if s.copier != nil {
		failed := f.attempt - f.copies
		if echoed {
			failed = min(attempt, f.attempt)
		}
		if rtt > 0 {
			rtt = max(rtt-2*s.rtt.deviation, 1) // a radio's jitter is no queue
		}
		s.copier.arrived(now, f, int(failed), rtt)
	}
}

// detectLosses marks the packets that later ones have overtaken for too long.
func (s *sender) detectLosses(now time.Time) {
	s.lossAt = time.Time{}
	for i := range s.flights.Len() {
		f := s.flights.At(i)
		if f.attempt == f.copies && f.send > s.lastHeard {
			return // all that follow were sent later still
		}
		if f.state != inFlight || f.send > s.lastHeard {
			continue
		}
		due := f.sentAt(f.attempt).Add(s.rtt.reordering())
		if s.lastHeard-f.send >= overtakenBy || !now.Before(due) {
			s.setState(f, lost)
			s.congestion.lost(now, s, f.send)
		} else if s.lossAt.IsZero() || due.Before(s.lossAt) {
			s.lossAt = due
		}
	}
}
