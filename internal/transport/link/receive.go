package link

import (
	"time"

	"github.com/pipit-iot/pipit/internal/ring"
	"github.com/pipit-iot/pipit/wire"
)

// A stream of large packets under auto gets one ACK each ackSpacing, where the round
// trip is long enough not to notice. An ACK for each would take a tenth of a fast link.
const ackSpacing, spacedRoundTrip = time.Millisecond, 8 * time.Millisecond

// arrival is a packet that came early, or that the sink could not take yet.
type arrival struct {
	buffer  []byte // nil while the packet is missing
	records []byte // what is left of it
	sent    time.Time
}

type receiver struct {
	accepted uint32             // acknowledged up to here
	consumed uint32             // given to the sink up to here
	waiting  ring.Ring[arrival] // the first has the number consumed+1
	credit   int

	quietTo   time.Time // no ACK leaves before then
	ackDue    bool
	echoing   bool // the next ACK answers this packet and attempt
	number    uint32
	attempt   uint8
	streaming bool // the last DATA was large
}

func (r *receiver) stalled() bool { return r.waiting.Len() > 0 && r.waiting.At(0).buffer != nil }

func (l *Link) receiveData(now time.Time, p wire.Packet, sink Sink) error {
	if err := wire.CheckRecords(p.Body); err != nil {
		return err
	}
	r := &l.in
	// Of two attempts that come together the first is echoed, or it would pass for lost.
	if r.ackDue = true; !r.echoing || r.number != p.Number {
		r.echoing, r.number, r.attempt = true, p.Number, p.Attempt
	}
	if r.streaming = len(p.Body) > wire.MaxPacket/2; !r.streaming {
		l.HurryAck()
	}
	place := ahead(p.Number, r.consumed) - 1
	if place < 0 || ahead(p.Number, r.accepted) > l.window || place > 0 && l.buffers.exhausted() ||
		place < r.waiting.Len() && r.waiting.At(place).buffer != nil {
		return nil
	}
	late, records := cutLate(p.Body)
	sent := now.Add(-late)
	if place == 0 {
		if records = sink.Consume(now, sent, records); len(records) == 0 {
			l.advance()
			l.Resume(now, sink)
			return nil
		}
	}
	for r.waiting.Len() <= place {
		r.waiting.Push(arrival{})
	}
	buffer := append(l.buffers.get(), records...)
	*r.waiting.At(place) = arrival{buffer, buffer, sent}
	return nil
}

func (l *Link) advance() {
	l.in.consumed++
	if l.in.waiting.Len() > 0 {
		l.buffers.put(l.in.waiting.Pop().buffer)
	}
}

// Resume gives the sink what it could not take before.
func (l *Link) Resume(now time.Time, sink Sink) {
	for r := &l.in; r.stalled(); l.advance() {
		next := r.waiting.At(0)
		if next.records = sink.Consume(now, next.sent, next.records); len(next.records) > 0 {
			return
		}
		r.ackDue = true
	}
}

// Consumed is the number of the last packet that the sink has taken whole.
func (l *Link) Consumed() uint32 { return l.in.consumed }

// Accept lets the packets up to number be acknowledged. They must be consumed.
func (l *Link) Accept(number uint32) {
	if r := &l.in; ahead(number, r.accepted) > 0 {
		r.accepted, r.ackDue = number, true
	}
}

// SetCredit says how many more packets of messages the sink has room for.
func (l *Link) SetCredit(packets int) {
	if l.in.ackDue = l.in.ackDue || l.CreditIsNews(packets); l.in.ackDue {
		l.in.credit = min(max(packets, 0), l.window)
	}
}

// CreditIsNews reports that so much credit is worth an ACK of its own, because it
// more than doubles what the peer may send.
func (l *Link) CreditIsNews(packets int) bool { return min(packets, l.window) > 2*l.in.credit }

// HurryAck has Next send at once an ACK that it would hold back for a moment.
func (l *Link) HurryAck() { l.in.quietTo = time.Time{} }

func (l *Link) appendAck(now time.Time, buf []byte) []byte {
	r := &l.in
	if l.out.auto && r.streaming && l.RTT() >= spacedRoundTrip {
		r.quietTo = now.Add(ackSpacing)
	}
	unaccepted := ahead(r.consumed, r.accepted)
	span := unaccepted + r.waiting.Len()
	ack := wire.Ack{Credit: uint64(r.credit), Held: l.buffers.held[:(span+7)/8]}
	if r.stalled() || unaccepted >= l.window {
		ack.Credit = 0
	}
	if offset := ahead(r.number, r.accepted); r.echoing && offset >= 0 {
		ack.Echo = uint64(offset) + 1
	}
	clear(ack.Held)
	for i := range span {
		if i < unaccepted || r.waiting.At(i-unaccepted).buffer != nil {
			ack.Held[i/8] |= 1 << (i % 8)
		}
	}
	r.ackDue, r.echoing = false, false
	buf = wire.Packet{Type: wire.TypeAck, Attempt: r.attempt, Session: l.session, Number: r.accepted}.Append(buf)
	if ack.Credit == uint64(l.window) && ack.Echo == 1 && span == 0 {
		return buf
	}
	return ack.Append(buf)
}
