package mqttpacket

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"
)

const connackProperties propertySet = 1<<sessionExpiry | 1<<receiveMaximum | 1<<maximumQoS | 1<<retainAvailable | 1<<maximumPacketSize |
	1<<assignedClientID | 1<<topicAliasMaximum | 1<<reasonString | 1<<userProperty | 1<<wildcardsAvailable | 1<<identifiersAvailable |
	1<<sharingAvailable | 1<<serverKeepAlive | 1<<responseInfo | 1<<serverReference

// AppendConnect appends a CONNECT of MQTT 3.1.1 or 5 for a clean session, with no
// keep-alive, will or login.
func (v Version) AppendConnect(dst []byte, clientID string) []byte {
	body := append(appendText(nil, "MQTT"), byte(v), connectClean, 0, 0)
	return appendPacket(dst, Connect, 0, appendText(v.appendProperties(body, nil), clientID))
}

// AppendSubscribe appends a SUBSCRIBE that asks for all its filters at one QoS.
func (v Version) AppendSubscribe(dst []byte, id uint16, qos uint8, filters ...string) []byte {
	body := v.appendProperties(binary.BigEndian.AppendUint16(nil, id), nil)
	for _, filter := range filters {
		body = append(appendText(body, filter), qos)
	}
	return appendPacket(dst, Subscribe, flagQoS1, body)
}

// CheckGranted fails unless a packet is a PUBACK or a CONNACK that accepts, or a SUBACK
// that grants qos for every filter.
func CheckGranted(h Header, body []byte, qos uint8) error {
	switch {
	case h.Type == Puback && (len(body) == 2 || len(body) > 2 && !Code(body[2]).Failed()):
	case h.Type == Connack && len(body) >= 2 && Code(body[1]) == Success:
	case h.Type == Suback && grantsAll(h.fields(body), qos):
	default:
		return fmt.Errorf("a refusal or an unexpected packet: %v %.80q", h.Type, string(body))
	}
	return nil
}

func grantsAll(f fields, qos uint8) bool {
	f.packetID()
	f.properties(1<<reasonString|1<<userProperty, func(property) {})
	return len(f.rest) > 0 && !slices.ContainsFunc(f.rest, func(granted uint8) bool { return granted != qos })
}

// Append appends the CONNECT of MQTT 5 that ParseConnect would read as g, but for its
// Peer, its aliases, its method of authentication and its will's properties.
func (g Greeting) Append(dst []byte) []byte {
	var flags uint8
	tail := appendText(nil, g.ClientID)
	if g.Clean {
		flags |= connectClean
	}
	if w := g.Will; w != nil {
		if flags |= connectWill | w.QoS<<3; w.Retain {
			flags |= connectWillRetain
		}
		tail = appendText(appendText(V5.appendProperties(tail, nil), w.Topic), string(w.Payload))
	}
	if g.User != "" {
		flags, tail = flags|connectUser, appendText(tail, g.User)
	}
	if g.Password != "" {
		flags, tail = flags|connectPassword, appendText(tail, g.Password)
	}
	body := binary.BigEndian.AppendUint16(append(appendText(nil, "MQTT"), byte(V5), flags), uint16(min(seconds(g.KeepAlive), math.MaxUint16)))
	list := appendNumber(appendNumber(nil, sessionExpiry, seconds(g.SessionExpiry)), receiveMaximum, uint32(g.ReceiveMaximum))
	return appendPacket(dst, Connect, 0, append(V5.appendProperties(body, list), tail...))
}

// Terms are what a client needs of a CONNACK, with the standard's defaults for what it leaves out.
type Terms struct {
	Outcome
	SessionPresent          bool
	KeepAlive               time.Duration // 0 leaves the client's
	ReceiveMaximum          uint16
	MaxPacket               uint32
	MaxQoS                  uint8
	Retain, SubscriptionIDs bool // are available
}

// Outcome is a server's reason code, and the words that came with it.
type Outcome struct {
	Code   Code
	Reason string
}

// ParseConnack reads the body of a CONNACK of MQTT 5, or an older server's refusal of that version.
func ParseConnack(h Header, body []byte) (Terms, error) {
	f := h.fields(body)
	t := Terms{ReceiveMaximum: math.MaxUint16, MaxPacket: MaxPacket, MaxQoS: 2, Retain: true, SubscriptionIDs: true}
	t.SessionPresent, t.Code = f.uint8("flags")&1 != 0, Code(f.uint8("reason code"))
	if f.err == nil && len(f.rest) == 0 && t.Code != Success {
		if !t.Code.Failed() {
			t.Code = UnsupportedVersion
		}
		return t, nil
	}
	f.properties(connackProperties, func(p property) {
		switch p.id {
		case reasonString:
			t.Reason = string(p.data)
		case serverKeepAlive:
			t.KeepAlive = p.duration()
		case receiveMaximum:
			t.ReceiveMaximum = uint16(p.number)
		case maximumPacketSize:
			t.MaxPacket = min(p.number, MaxPacket)
		case maximumQoS:
			t.MaxQoS = uint8(p.number)
		case retainAvailable:
			t.Retain = p.number == 1
		case identifiersAvailable:
			t.SubscriptionIDs = p.number == 1
		}
	})
	return t, f.end(badForm)
}

// AppendSubscribe appends a SUBSCRIBE of MQTT 5 for this filter alone.
func (f Filter) AppendSubscribe(dst []byte, id uint16) []byte {
	options := f.QoS | uint8(f.RetainHandling)<<4
	if f.NoLocal {
		options |= optionNoLocal
	}
	if f.RetainAsPublished {
		options |= optionRetainAsPublished
	}
	body := V5.appendProperties(binary.BigEndian.AppendUint16(nil, id), appendNumber(nil, subscriptionID, f.ID))
	return appendPacket(dst, Subscribe, flagQoS1, append(appendText(body, f.Text), options))
}

// AppendUnsubscribe appends an UNSUBSCRIBE of MQTT 5 for this filter alone.
func (f Filter) AppendUnsubscribe(dst []byte, id uint16) []byte {
	return appendPacket(dst, Unsubscribe, flagQoS1, appendText(V5.appendProperties(binary.BigEndian.AppendUint16(nil, id), nil), f.Text))
}

// ParseOutcome reads the body of a PUBACK, or of a SUBACK or an UNSUBACK for one filter.
func ParseOutcome(h Header, body []byte) (id uint16, o Outcome, err error) {
	f := h.fields(body)
	if id = f.packetID(); h.Type == Puback && len(f.rest) > 0 {
		o.Code = Code(f.uint8("reason code"))
	}
	if len(f.rest) > 0 {
		f.properties(1<<reasonString|1<<userProperty, func(p property) {
			if p.id == reasonString {
				o.Reason = string(p.data)
			}
		})
	}
	if h.Type != Puback {
		o.Code = Code(f.uint8("reason code"))
	}
	return id, o, f.end(badForm)
}

// AppendPingreq appends a PINGREQ.
func AppendPingreq(dst []byte) []byte { return appendHeader(dst, Pingreq, 0, 0) }

// AppendGoodbye appends a client's DISCONNECT, after which no will is published.
func AppendGoodbye(dst []byte) []byte { return appendHeader(dst, Disconnect, 0, 0) }

// ParseDelivery is Parse for a server's PUBLISH to a client that takes no aliases. If only
// the properties are at fault, the marks and the topic are still read.
func (m *Message) ParseDelivery(h Header, body []byte) error {
	f := h.fields(body)
	*m = Message{}
	m.parseHead(h, &f)
	m.Forwarded = f.messageProperties(1<<messageExpiry|1<<subscriptionID, func(p property) {
		if p.id == messageExpiry {
			m.Expiry = p.lifetime()
		} else {
			m.IDs = append(m.IDs, p.number)
		}
	})
	m.Payload = f.rest
	return f.err
}
