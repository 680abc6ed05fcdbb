// Package mqtt is the front for MQTT 3.1, 3.1.1 and 5. It turns packets into calls
// on the router and owns the acknowledgements of QoS 1 and 2. It knows no socket, and
// keeps nothing that must outlive a connection.
//
// A clause in brackets names its standard: MQTT is 3.1.1 and MQTT5 is 5.0. Where only
// the first is given, version 5 has the same rule. Any violation ends the connection
// [MQTT-4.8.0-1, MQTT5-4.13.1-1].
package mqtt

import (
	"errors"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

const (
	// maxConnect has room for the longest will, its properties and any sensible login.
	maxConnect = 80<<10 + route.MaxProperties
	// maxRequest bounds every later packet but a PUBLISH.
	maxRequest = 1 << 20
	// publishOverhead is the most that a PUBLISH has beside its topic and what counts as
	// the message: a header, two lengths, a packet id, an expiry and an alias.
	publishOverhead = 5 + 2 + 4 + 2 + 5 + 3
	ackSize         = 4
)

// Options changes how the front behaves.
type Options struct {
	// ReplayRetained sends a resumed session the retained messages of its filters,
	// which MQTT does only on subscribing.
	ReplayRetained bool
	// DropDenied drops a denied message that no reason code can refuse, and acknowledges
	// it. Otherwise such a message ends the connection.
	DropDenied bool
	// MaxKeepAlive, unless it is 0, replaces a longer keep-alive or none. It is for
	// MQTT 5 alone, since no other client can be told.
	MaxKeepAlive time.Duration
}

// Front returns the protocol, for stream.Serve.
func Front(options Options) stream.Front {
	return stream.Front{Name: "mqtt", Open: func(conn *stream.Conn) stream.Session {
		limits := conn.Limits()
		maxPublish := min(limits.Message, mqttpacket.MaxPacket) + limits.Topic + publishOverhead
		return &session{conn: conn, options: &options, maxPublish: min(maxPublish, mqttpacket.MaxPacket)}
	}}
}

type session struct {
	conn       *stream.Conn
	route      *route.Conn // nil until the CONNECT is accepted
	peer       mqttpacket.Peer
	options    *Options
	bridge     bool
	persistent bool
	published  bool
	violation  mqttpacket.Code // that ends the connection, if one does
	aliasRoom  uint8           // how many more topics may get an alias on their way out
	unreleased uint16          // the client's QoS 2 messages that await their PUBREL
	aliases    *aliases        // nil until one is used
	maxPublish int
	window     window
	copied     int    // how much of a long message's payload has been sent
	copying    uint64 // that message's serial, or 0
}

func (s *session) v5() bool { return s.peer.Version == mqttpacket.V5 }

func (s *session) Receive(now time.Time, data []byte) (used, need int, err error) {
	if used, need, err = s.dispatch(now, data); err != nil {
		if violation, ok := errors.AsType[*mqttpacket.Violation](err); ok {
			s.violation = violation.Code
		}
	}
	return used, need, err
}

func (s *session) dispatch(now time.Time, data []byte) (used, need int, err error) {
	h, err := s.peer.Version.ParseHeader(data)
	if err == nil {
		err = s.checkHeader(h, data)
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
		err = s.connect(now, h, h.Body(data))
	case mqttpacket.Pubrel:
		err = s.release(h, h.Body(data))
	case mqttpacket.Subscribe, mqttpacket.Unsubscribe:
		err = s.changeFilters(now, h, h.Body(data))
	case mqttpacket.Pingreq:
		s.pong()
	case mqttpacket.Disconnect:
		err = s.disconnect(h, h.Body(data))
	}
	return h.Size, 0, err
}

func whole(h mqttpacket.Header, data []byte) bool { return h.Size > 0 && h.Size <= len(data) }

// checkHeader refuses what it can before a packet's body is buffered.
func (s *session) checkHeader(h mqttpacket.Header, data []byte) error {
	limit := maxRequest
	switch v := s.peer.Version; {
	case s.route == nil && h.Type != mqttpacket.Connect:
		return v.Violation(mqttpacket.ProtocolError, "MQTT-3.1.0-1", "the first packet is a %v, not a CONNECT", h.Type)
	case s.route != nil && h.Type == mqttpacket.Connect:
		return v.Violation(mqttpacket.ProtocolError, "MQTT-3.1.0-2, MQTT5-3.1.0-2", "the client sent a second CONNECT")
	case h.Type == mqttpacket.Connect:
		if limit = maxConnect; h.Size > limit { // so that it can be told
			s.peer = mqttpacket.Peer{Version: mqttpacket.PeekVersion(h, data), MaxPacket: mqttpacket.MaxPacket}
		}
	case h.Type == mqttpacket.Publish && h.Size > s.maxPublish:
		return route.Refuse(route.TooLarge, "a PUBLISH of %d bytes is over the message limit of %d", h.Size, s.conn.Limits().Message)
	case h.Type == mqttpacket.Publish:
		return nil
	case s.v5():
		limit = min(limit, s.maxPublish) // as its CONNACK said [MQTT5-3.2.2-15]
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
	h, err := s.peer.Version.ParseHeader(data)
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

// pong answers a PINGREQ [MQTT-3.12.4-1], which is also the sign of an idle client.
func (s *session) pong() {
	s.conn.Reply(mqttpacket.AppendPingresp(make([]byte, 0, 2)))
	s.window.flights.Shrink()
}

// confirm answers a request that cannot fail, unless the router has closed the
// connection, and so may not have carried it out.
func (s *session) confirm(t mqttpacket.Type, id uint16) error {
	if why := s.route.Closed(); why != nil {
		return why
	}
	s.conn.Reply(mqttpacket.AppendAck(make([]byte, 0, ackSize), t, id))
	return nil
}
