package endpoint

import (
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

const (
	// migrationTimeout is how long packets may go unanswered before a new socket is tried.
	// Moving loses nothing, so it need not wait for the keep-alive.
	migrationTimeout = 2 * time.Second
	pingGrid         = 50 * time.Millisecond
	closeAttempts    = 8
)

// goodbye is the state of closing.
type goodbye struct {
	wanted   bool
	cause    error // if it is not the caller who wants it
	attempts int
	due      time.Time
}

func (e *Endpoint) transmit(now time.Time, batch *udpio.Batch) time.Time {
	s := e.session
	if s.violation != nil {
		e.sendClose(batch, wire.Close{Reason: wire.ReasonProtocol, Text: s.violation.Error()})
		e.loseSession(now, fmt.Errorf("%s broke the protocol: %w", e.Broker(), s.violation))
		return now
	}
	if s.closing {
		return e.sayGoodbye(now, batch)
	}
	pingAt := e.pingAt()
	if !now.Before(pingAt) {
		s.link.Ping(now)
	}
	if e.goodbye.wanted {
		s.link.HurryAck()
	}
	stuckAt := e.breakDeadlock(now)
	e.exchange(now, batch)
	e.timeWindow(now)
	if e.goodbye.wanted && s.link.Idle() && s.toldHandled == e.inbox.handled {
		s.closing = true
		return e.sayGoodbye(now, batch)
	}
	deadline := s.link.Deadline()
	if deadline.IsZero() {
		return e.pingAt()
	}
	if deadline = link.Earliest(deadline, stuckAt); e.unansweredSince.IsZero() {
		return deadline
	}
	moveAt := e.unansweredSince.Add(max(min(s.keepAlive/4, migrationTimeout), 4*s.link.Timeout()))
	if !now.Before(moveAt) {
		e.phase, e.retryAt = waiting, now
	}
	return link.Earliest(deadline, moveAt)
}

// pingAt is when either side will have had nothing from the other for most of a
// keep-alive.
func (e *Endpoint) pingAt() time.Time {
	keepAlive := e.session.keepAlive
	due := link.Earliest(e.heardAt, e.sentAt).Add(keepAlive * 7 / 8)
	// Pings fall on a grid, so that clients with one clock wake their broker together.
	return due.Add(-time.Duration(due.UnixNano()).Abs() % min(keepAlive/8, pingGrid))
}

func (e *Endpoint) exchange(now time.Time, batch *udpio.Batch) {
	l := e.session.link
	l.Resume(now, e)
	l.Accept(l.Consumed())
	e.fitQueues(int(link.MaxAutoWindow * min(l.PathRTT(), longRoundTrip) / longRoundTrip))
	l.SetCredit(e.credit())
	for {
		packet, ok := l.Next(now, batch.Buffer(), e)
		if !ok {
			return
		}
		batch.Add(udpio.Path{}, packet)
		if e.sentAt = now; e.unansweredSince.IsZero() && wire.PacketType(packet[0]&0x0f) != wire.TypeAck {
			e.unansweredSince = now
		}
	}
}

// timeWindow adds up how long messages have waited for a fixed window.
func (e *Endpoint) timeWindow(now time.Time) {
	s := e.session
	if !s.boundSince.IsZero() && e.heardAt.After(s.boundSince) { // the wait for a silent broker does not count
		e.stats.WindowBound += min(now.Sub(s.boundSince), s.link.Timeout())
		s.boundSince = time.Time{}
	}
	if e.stats.Window == AutoWindow || !e.HasUnsent() || s.link.Open() || s.link.Held() {
		s.boundSince = time.Time{}
	} else if s.boundSince.IsZero() {
		s.boundSince = now
	}
}

// Fill packs what waits for the broker: requests first, then messages.
func (e *Endpoint) Fill(now time.Time, p *link.Packer) link.Mark {
	s := e.session
	if s.toldHandled != e.inbox.handled && p.AddNumber(wire.RecordHandled, e.inbox.handled) {
		s.toldHandled = e.inbox.handled
	}
	if !e.goodbye.wanted {
		e.createAhead(p)
		if e.fillRequests(p) && !p.RepliesOnly {
			e.fillMessages(now, p)
		}
	}
	return s.sent
}

// SendState says whether a Flush could send something new at once.
type SendState int

// The states of sending.
const (
	Blocked SendState = iota // a Flush follows the next packet or deadline anyway
	Open                     // the window has room
	Idle                     // nothing is in flight
)

// SendState returns the present one.
func (e *Endpoint) SendState() SendState {
	switch {
	case !e.Established() || !e.session.link.Open():
		return Blocked
	case e.session.link.Idle() && e.outbox.messages.Len() == 1:
		return Idle
	}
	return Open
}

// Established reports that a session is in use, and not being opened or moved.
func (e *Endpoint) Established() bool { return e.phase == established && e.err == nil }

// Close begins the goodbye. What has not been sent yet never will be.
func (e *Endpoint) Close() {
	if e.goodbye.wanted = true; !e.stats.Connected {
		e.End(ErrClosed)
	}
}

func (e *Endpoint) sayGoodbye(now time.Time, batch *udpio.Batch) time.Time {
	g := &e.goodbye
	if !now.Before(g.due) {
		if g.attempts == closeAttempts {
			e.End(ErrClosed)
			return time.Time{}
		}
		e.sendClose(batch, wire.Close{})
		g.due = now.Add(link.Backoff(e.session.link.Timeout(), g.attempts))
		g.attempts++
	}
	return g.due
}

func (e *Endpoint) sendClose(batch *udpio.Batch, body wire.Close) {
	header := wire.Packet{Type: wire.TypeClose, Attempt: uint8(e.goodbye.attempts), Session: e.session.id, Number: e.helloNumber}
	batch.Add(udpio.Path{}, body.Append(header.Append(batch.Buffer())))
}
