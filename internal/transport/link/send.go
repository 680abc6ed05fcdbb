package link

import (
	"math"
	"time"

	"github.com/pipit-iot/pipit/internal/ring"
	"github.com/pipit-iot/pipit/wire"
)

const (
	// timedAttempts is how many of a packet's latest sends can still be timed.
	timedAttempts = 4
	// longSilence is how many timeouts in a row suggest that the path has changed.
	longSilence = 3
)

type flightState uint8

const (
	inFlight flightState = iota
	lost                 // waits to be resent
	arrived              // the peer holds it, and has not accepted it yet
)

// flight is a DATA packet that has not been accepted.
type flight struct {
	body    []byte
	mark    Mark
	first   time.Time
	resent  [timedAttempts]time.Duration // since first, by attempt
	send    uint64                       // the place of its latest attempt among all sends
	prior   uint64                       // the same for an attempt that timed out, or 0
	attempt uint8
	copies  uint8 // how many of the attempts were early copies
	state   flightState
	expires bool // it holds an EXPIRY record
}

// size is what the packet takes of a path.
func (f *flight) size() int { return ipOverhead + wire.HeaderSize + len(f.body) }

func (f *flight) sentAt(attempt uint8) time.Time {
	return f.first.Add(f.resent[attempt%timedAttempts])
}

type sender struct {
	flights    ring.Ring[flight] // the first has the number acked+1
	acked      uint32
	mark       Mark
	credit     int
	count      [3]int // of flights, by state
	bytes      int    // in flight
	sends      uint64
	lastHeard  uint64 // the latest send that is known to have arrived
	resends    uint64
	rtt        roundTrip
	congestion congestion
	copier     *copier // nil unless auto is in control

	timerStart time.Time
	expired    int       // timeouts since the last progress
	lossAt     time.Time // when an overtaken packet will count as lost
	pingSent   time.Time
	auto       bool
	paced      bool // the next packet waits for its time
	pinging    bool
	pingDue    bool
	pings      uint8
}

func (s *sender) setState(f *flight, to flightState) {
	if f.state == inFlight {
		s.bytes -= f.size()
	}
	if to == inFlight {
		s.bytes += f.size()
	}
	s.count[f.state]--
	s.count[to]++
	f.state = to
}

// waiting reports that the peer owes news, so that the timer runs.
func (s *sender) waiting() bool { return s.flights.Len() > 0 || s.credit == 0 || s.pinging }

func (s *sender) timeoutAt() time.Time {
	if at := s.timerStart.Add(s.rtt.timeout(s.expired)); !s.paced || at.After(s.congestion.nextSend()) {
		return at
	}
	return s.congestion.nextSend()
}

// Deadline is when Next must be called again if nothing arrives, or zero.
func (l *Link) Deadline() time.Time {
	s := &l.out
	var deadline time.Time
	if l.in.ackDue {
		deadline = l.in.quietTo
	}
	if s.waiting() {
		deadline = Earliest(Earliest(deadline, s.timeoutAt()), Earliest(s.lossAt, s.copier.deadline()))
	}
	if s.paced && s.congestion.allows(s) {
		return Earliest(deadline, s.congestion.nextSend())
	}
	return deadline
}

// Acked is the mark of the last packet that the peer accepted.
func (l *Link) Acked() Mark { return l.out.mark }

// Resends counts the DATA packets that were sent again.
func (l *Link) Resends() uint64 { return l.out.resends }

// Copies counts the early copies of DATA packets.
func (l *Link) Copies() uint64 {
	if l.out.copier == nil {
		return 0
	}
	return l.out.copier.sent
}

// Idle reports that the peer has accepted all that was sent.
func (l *Link) Idle() bool { return l.out.flights.Len() == 0 }

// Held reports that the peer is busy, and takes no more messages for now.
func (l *Link) Held() bool { return l.out.credit == 0 }

// Open reports that Next would ask its source for a packet.
func (l *Link) Open() bool { return l.out.pathOpen() && l.windowOpen() }

func (s *sender) pathOpen() bool { return !s.paced && s.congestion.allows(s) }

func (l *Link) windowOpen() bool {
	flights := l.out.flights.Len()
	return flights == 0 || flights < l.out.credit && !l.buffers.exhausted()
}

// Ping asks the peer for a sign of life, until an ACK comes.
func (l *Link) Ping(now time.Time) {
	if s := &l.out; !s.waiting() {
		s.pinging, s.pingDue, s.timerStart = true, true, now
	}
}

// Restart resends at once and forgets the old path's delays, after a move.
func (l *Link) Restart(now time.Time) {
	l.out.expired, l.out.timerStart = 0, now.Add(-l.Timeout())
	l.in.ackDue = true
}

func (l *Link) appendNew(now time.Time, buf []byte, source Source) ([]byte, bool) {
	s := &l.out
	if !s.pathOpen() {
		return nil, false
	}
	if !l.windowOpen() {
		s.congestion.limited()
		return nil, false
	}
	p := &l.buffers.packer
	*p = Packer{body: l.buffers.get(), size: int(l.maxPacket) - wire.HeaderSize - lateRoom, RepliesOnly: s.credit == 0}
	mark := source.Fill(now, p)
	if len(p.body) == 0 {
		l.buffers.put(p.body)
		s.congestion.limited()
		return nil, false
	}
	if s.count[inFlight]+s.count[lost] == 0 {
		s.timerStart, s.expired = now, 0
	}
	if s.sends++; s.sends == 1 {
		s.startControl(l.window)
	}
	f := s.flights.Add()
	f.body, f.mark, f.first, f.send, f.expires = p.body, mark, now, s.sends, p.expires
	s.count[inFlight]++
	s.bytes += f.size()
	s.congestion.sent(now, s, f)
	if s.copier != nil {
		s.copier.plan(now, f, s.acked+uint32(s.flights.Len()))
	}
	return l.appendData(now, buf, s.flights.Len()-1), true
}

func (l *Link) appendResend(now time.Time, buf []byte) ([]byte, bool) {
	s := &l.out
	if !s.lossAt.IsZero() && !now.Before(s.lossAt) {
		s.detectLosses(now)
	}
	timedOut := s.count[inFlight] > 0 && !now.Before(s.timeoutAt())
	if !timedOut && (s.count[lost] == 0 || !s.pathOpen()) {
		return nil, false
	}
	// A timeout resends one packet only. Its ACK shows which others were lost.
	i := 0
	for s.flights.At(i).state == arrived || !timedOut && s.flights.At(i).state != lost {
		i++
	}
	f := s.flights.At(i)
	if f.prior = 0; f.state == inFlight {
		f.prior = f.send
	}
	if timedOut {
		if s.expired++; s.expired == longSilence {
			s.congestion.collapse()
		}
	}
	if timedOut || s.count[inFlight] == 0 {
		s.timerStart = now
	}
	s.sends++
	s.resends++
	s.setState(f, inFlight)
	f.attempt = uint8(min(int(f.attempt)+1, math.MaxUint8))
	f.send, f.resent[f.attempt%timedAttempts] = s.sends, now.Sub(f.first)
	s.congestion.sent(now, s, f)
	return l.appendData(now, buf, i), true
}

func (l *Link) appendData(now time.Time, buf []byte, i int) []byte {
	f := l.out.flights.At(i)
	buf = wire.Packet{Type: wire.TypeData, Attempt: f.attempt, Session: l.session, Number: l.out.acked + uint32(i) + 1}.Append(buf)
	if f.attempt > 0 {
		buf = appendLate(buf, now.Sub(f.first), f)
	}
	return append(buf, f.body...)
}

// appendPing asks a peer that is busy, or silent, how things stand. Nothing was
// lost, so nothing is resent.
func (l *Link) appendPing(now time.Time, buf []byte) ([]byte, bool) {
	s := &l.out
	if !s.pingDue {
		if !s.waiting() || now.Before(s.timeoutAt()) {
			return nil, false
		}
		s.expired++
	}
	ping := wire.Packet{Type: wire.TypePing, Attempt: s.pings, Session: l.session, Number: s.acked}
	s.pingDue, s.timerStart, s.pingSent = false, now, now
	s.pings = uint8(min(int(s.pings)+1, math.MaxUint8))
	return ping.Append(buf), true
}
