// Package link makes one session's packets reliable: numbering, ACKs, resends,
// credit, congestion control and fragments. Client and broker share it. It is
// handed packets and the time, and knows no socket, no clock and no topic.
//
// A window of 1 is stop-and-wait; a larger one is selective repeat.
package link

import (
	"cmp"
	"time"

	"github.com/pipit-iot/pipit/wire"
)

const (
	// MaxWindow is the largest fixed window.
	MaxWindow = 1024
	// MaxAutoWindow is the largest under Config.Auto. Its held bitmap takes 512 bytes.
	MaxAutoWindow = 4096
)

// Config sets up one end of a link.
type Config struct {
	Session uint32
	Window  int
	// Auto paces the packets at the path's rate, within Window, and sends early copies.
	Auto bool
	// MaxPacket leaves room for an encrypting layer. The default is wire.MaxPacket.
	MaxPacket int
	// RTT is the handshake's round trip, or 0 if it is unknown.
	RTT     time.Duration
	Buffers *Buffers
	// Before is the number before each direction's first. Only a test sets it.
	Before uint32
}

// Mark is a Source's running totals up to and including some packet.
type Mark struct {
	Serial uint64 // of the last whole message
	Other  uint64 // whatever else the source wants to learn was acknowledged
}

// Source supplies what a link sends. It is asked only when a packet can leave at
// once, so whatever queued during the wait shares that packet.
type Source interface {
	// Fill adds records to p, or none if it has nothing to send.
	Fill(now time.Time, p *Packer) Mark
}

// Sink takes what a link receives, once and in order.
type Sink interface {
	// Consume is given well-formed records that left their sender at sent. It
	// returns those that it cannot take yet, and is given them again by Resume.
	Consume(now, sent time.Time, records []byte) (rest []byte)
}

// Link is one end of a session. It is not safe for concurrent use.
type Link struct {
	session   uint32
	maxPacket int32 // beside session, which keeps a Link within 384 bytes
	window    int
	buffers   *Buffers
	out       sender
	in        receiver
}

// New returns a link that has sent and received nothing.
func New(c Config) *Link {
	l := &Link{session: c.Session, window: c.Window, maxPacket: int32(cmp.Or(c.MaxPacket, wire.MaxPacket)), buffers: c.Buffers}
	l.out = sender{acked: c.Before, credit: c.Window, congestion: stopAndWait{}, auto: c.Auto}
	l.in = receiver{accepted: c.Before, consumed: c.Before, credit: c.Window}
	if c.RTT > 0 {
		l.out.rtt.sample(c.RTT)
	}
	return l
}

// Receive takes a DATA, ACK or PING from the peer. A malformed one is an error,
// and changes nothing.
func (l *Link) Receive(now time.Time, p wire.Packet, sink Sink) error {
	switch p.Type {
	case wire.TypeData:
		return l.receiveData(now, p, sink)
	case wire.TypeAck:
		return l.receiveAck(now, p)
	case wire.TypePing:
		l.in.ackDue = true
		if !l.in.echoing {
			l.in.attempt = p.Attempt
		}
	}
	return nil
}

// Next appends the next packet that is due to buf; ok is false when there is none.
func (l *Link) Next(now time.Time, buf []byte, source Source) (packet []byte, ok bool) {
	if l.in.ackDue && !now.Before(l.in.quietTo) {
		return l.appendAck(now, buf), true
	}
	l.out.paced = now.Before(l.out.congestion.nextSend())
	if packet, ok = l.appendResend(now, buf); ok {
		return packet, true
	}
	if packet, ok = l.appendNew(now, buf, source); ok {
		return packet, true
	}
	if packet, ok = l.appendCopy(now, buf); ok {
		return packet, true
	}
	return l.appendPing(now, buf)
}

// Release gives back the link's buffers. The link must not be used afterwards.
func (l *Link) Release() {
	for l.out.flights.Len() > 0 {
		l.buffers.put(l.out.flights.Pop().body)
	}
	for l.in.waiting.Len() > 0 {
		l.buffers.put(l.in.waiting.Pop().buffer)
	}
}

// ahead is how far number a is past b, across the wrap.
func ahead(a, b uint32) int { return int(int32(a - b)) }
