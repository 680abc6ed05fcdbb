// Package mqtt is the front for MQTT 3.1.1. It turns packets into calls on the
// router and owns the acknowledgements of QoS 1 and 2. It knows no socket, and
// keeps nothing that must outlive a connection.
//
// A number in brackets is a clause of the OASIS standard. Any violation ends the
// connection [MQTT-4.8.0-1].
package mqtt

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

const (
	// maxConnect has room for the longest will and any sensible login.
	maxConnect = 80 << 10
	// maxRequest bounds a SUBSCRIBE or an UNSUBSCRIBE.
	maxRequest = 1 << 20
	// publishOverhead is the most that a PUBLISH has beside its topic and payload.
	publishOverhead = 9
	ackSize         = 4
)

// Options changes how the front behaves.
type Options struct {
	// ReplayRetained sends a resumed session the retained messages of its filters,
	// which MQTT does only on subscribing.
	ReplayRetained bool
}

// Front returns the protocol, for stream.Serve.
func Front(options Options) stream.Front {
	return stream.Front{Name: "mqtt", Open: func(conn *stream.Conn) stream.Session {
		limits := conn.Limits()
		return &session{conn: conn, options: options, maxPublish: limits.Message + limits.Topic + publishOverhead}
	}}
}

type session struct {
	conn       *stream.Conn
	route      *route.Conn // nil until the CONNECT is accepted
	options    Options
	maxPublish int
	window     window
	copied     int    // how much of a long message's payload has been sent
	copying    uint64 // that message's serial, or 0
}

func (s *session) Receive(now time.Time, data []byte) (used, need int, err error) {
	h, err := mqttpacket.ParseHeader(data)
	if err == nil {
		err = s.checkHeader(h)
	}
	if err != nil || !whole(h, data) {
		return 0, h.Size, err
	}
	switch h.Type {
	case mqttpacket.Publish:
		used, err = s.publish(now, data)
		return used, 0, err
	case mqttpacket.Puback, mqttpacket.Pubrec, mqttpacket.Pubcomp:
		used, err = s.acknowledge(now, data)
		return used, 0, err
	case mqttpacket.Connect:
		err = s.connect(now, h.Body(data))
	case mqttpacket.Pubrel:
		err = s.release(h, h.Body(data))
	case mqttpacket.Subscribe:
		err = s.subscribe(now, h, h.Body(data))
	case mqttpacket.Unsubscribe:
		err = s.unsubscribe(now, h, h.Body(data))
	case mqttpacket.Pingreq:
		s.pong()
	case mqttpacket.Disconnect:
		err = route.Refuse(route.Goodbye, "the client sent DISCONNECT") // and so leaves no will [MQTT-3.14.4-3]
	}
	return h.Size, 0, err
}

func whole(h mqttpacket.Header, data []byte) bool { return h.Size > 0 && h.Size <= len(data) }

// checkHeader refuses what it can before a packet's body is buffered.
func (s *session) checkHeader(h mqttpacket.Header) error {
	limit := maxRequest
	switch {
	case s.route == nil && h.Type != mqttpacket.Connect:
		return mqttpacket.Violation("MQTT-3.1.0-1", "the first packet is a %v, not a CONNECT", h.Type)
	case s.route != nil && h.Type == mqttpacket.Connect:
		return mqttpacket.Violation("MQTT-3.1.0-2", "the client sent a second CONNECT")
	case h.Type == mqttpacket.Connect:
		limit = maxConnect
	case h.Type == mqttpacket.Publish && h.Size > s.maxPublish:
		return route.Refuse(route.TooLarge, "a PUBLISH of %d bytes is over the message limit of %d", h.Size, s.conn.Limits().Message)
	case h.Type == mqttpacket.Publish:
		return nil
	}
	if h.Size > limit {
		return route.Refuse(route.TooLarge, "a %v of %d bytes is over the limit of %d", h.Type, h.Size, limit)
	}
	return nil
}

// Overtake lets acknowledgements and pings pass a PUBLISH that is held back. A
// PUBREL keeps its turn, or a repeated PUBLISH before it would count as new. So
// does any fault, which Receive will find.
func (s *session) Overtake(now time.Time, data []byte) (size int, handled bool) {
	h, err := mqttpacket.ParseHeader(data)
	if err != nil || !whole(h, data) || h.Type == mqttpacket.Disconnect {
		return 0, false
	}
	switch h.Type {
	case mqttpacket.Puback, mqttpacket.Pubrec, mqttpacket.Pubcomp:
		_, err = s.acknowledge(now, data[:h.Size])
		return h.Size, err == nil
	case mqttpacket.Pingreq:
		s.pong()
		return h.Size, true
	}
	return h.Size, false
}

// Closing says nothing, because MQTT 3.1.1 has no packet for it.
func (s *session) Closing(*route.Refusal) {}

// pong answers a PINGREQ [MQTT-3.12.4-1], which is also the sign of an idle client.
func (s *session) pong() {
	s.conn.Reply(mqttpacket.AppendPingresp(make([]byte, 0, 2)))
	s.window.flights.Shrink()
}

func (s *session) reply(t mqttpacket.Type, id uint16) {
	s.conn.Reply(mqttpacket.AppendAck(make([]byte, 0, ackSize), t, id))
}
