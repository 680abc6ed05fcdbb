package native

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/timers"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/ring"
	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

const (
	// nativeQoS is what native messages and subscriptions count as for MQTT.
	nativeQoS = 1
	// rttInterval is how many ACKs pass between two reports of the round trip.
	rttInterval = 64
	// burstPackets is how many packets a session sends before others get a turn.
	burstPackets = 64
	expiryGrid   = 50 * time.Millisecond
)

var goodbye = route.Refuse(route.Goodbye, "goodbye")

// session joins one client's link to its connection in the router.
type session struct {
	front      *Front
	conn       *route.Conn
	link       *link.Link // nil once the session has ended
	key        streamKey
	path       udpio.Path
	tunnel     *udpio.Path // the path that it holds, under DTLS
	token      [16]byte
	window     int
	keepAlive  time.Duration
	heardAt    time.Time
	id         uint32
	features   wire.Features // those granted
	lossy      bool          // it was granted lossy subscriptions
	persistent bool
	acks       uint8

	welcomeAttempt uint8
	helloNumber    uint32 // the number of the latest HELLO
	welcomeDue     bool
	confirmed      bool // the client has shown that it got a WELCOME
	welcomeTicket  route.Ticket
	acceptedBefore uint64
	lostBefore     uint64

	timer     timers.Timer
	unsettled ring.Ring[consumed]
	inbound
	outbound
}

// consumed says that the packets up to number may be acknowledged once the
// ticket has settled.
type consumed struct {
	number uint32
	ticket route.Ticket
}

func (s *session) handle(p wire.Packet) error {
	f := s.front
	if p.Type == wire.TypeClose {
		if _, err := wire.ParseClose(p.Body); err != nil {
			return err
		}
		s.conn.Close(f.now, goodbye)
		return nil
	}
	if err := s.link.Receive(f.now, p, s); err != nil {
		return err
	}
	s.heardAt, s.confirmed = f.now, true
	if p.Type == wire.TypeAck {
		s.noteAcked()
		if s.acks++; s.acks%rttInterval == 1 && f.config.OnRTT != nil {
			f.config.OnRTT(s.link.RTT())
		}
	}
	s.Wake()
	return nil
}

// Wake is also called by the router, from any goroutine.
func (s *session) Wake() { s.front.queue.Wake(&s.timer) }

// Run does all that the session can do now, and schedules what comes next.
func (s *session) Run(time.Time) {
	if s.link == nil {
		return
	}
	f := s.front
	s.holdTunnel(s.path)
	expiry := s.heardAt.Add(s.keepAlive * 3 / 2)
	if !f.now.Before(expiry) {
		s.conn.Close(f.now, route.Refuse(route.Timeout, "nothing was heard from it for %v", s.keepAlive*3/2))
	}
	if s.conn.Settled(s.welcomeTicket) {
		if s.welcomeDue && s.conn.Closed() == nil {
			s.welcome()
		}
		s.exchange()
	}
	if s.conn.Closed() != nil {
		s.end()
		return
	}
	// Rounding up lets one wake-up look at many idle sessions.
	expiry = expiry.Add(expiryGrid - expiry.Sub(f.started)%expiryGrid)
	f.queue.Schedule(&s.timer, link.Earliest(expiry, s.link.Deadline()))
}

func (s *session) exchange() {
	f := s.front
	replies, resends := s.replies.Len(), s.link.Resends()
	s.link.Resume(f.now, s)
	if s.acceptSettled(); s.conn.Closed() != nil {
		s.link.HurryAck()
	}
	for sent := 0; ; sent++ {
		if sent == burstPackets {
			f.queue.Defer(&s.timer)
			break
		}
		packet, ok := s.link.Next(f.now, f.batch.Buffer(), s)
		if !ok {
			break
		}
		f.send(s.path, packet)
	}
	if s.awaitsReplyRoom && s.replies.Len() < replies {
		s.awaitsReplyRoom = false
		s.Wake()
	}
	if resent := s.link.Resends() - resends; resent > 0 {
		f.Counters.Resent.Add(resent)
	}
}

// acceptSettled acknowledges the packets whose messages are safe.
func (s *session) acceptSettled() {
	latest := consumed{s.link.Consumed(), s.conn.Ticket()}
	if s.conn.Settled(latest.ticket) {
		s.link.Accept(latest.number)
		s.unsettled = ring.Ring[consumed]{}
		return
	}
	for s.unsettled.Len() > 0 && s.conn.Settled(s.unsettled.At(0).ticket) {
		s.link.Accept(s.unsettled.Pop().number)
	}
	if n := s.unsettled.Len(); n == 0 || s.unsettled.At(n-1).number != latest.number {
		s.unsettled.Push(latest)
	}
}
