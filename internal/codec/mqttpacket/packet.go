// Package mqttpacket owns the bytes of MQTT 3.1, 3.1.1 and 5, as a server reads and
// writes them, with the little more that a client needs. It knows no session.
//
// A clause in brackets names its standard: MQTT is OASIS's 3.1.1, MQTT5 is OASIS's
// 5.0, and MQTT3.1 is IBM's 3.1.
package mqttpacket

import "encoding/binary"

// Version is a protocol level.
type Version uint8

// The versions, with their numbers on the wire.
const (
	V31 Version = iota + 3
	V311
	V5
)

// Type is a control packet's type.
type Type uint8

// The types, with their numbers on the wire.
const (
	Connect Type = iota + 1
	Connack
	Publish
	Puback
	Pubrec
	Pubrel
	Pubcomp
	Subscribe
	Suback
	Unsubscribe
	Unsuback
	Pingreq
	Pingresp
	Disconnect
	auth
)

var typeNames = [16]string{
	"reserved type 0", "CONNECT", "CONNACK", "PUBLISH", "PUBACK", "PUBREC", "PUBREL", "PUBCOMP",
	"SUBSCRIBE", "SUBACK", "UNSUBSCRIBE", "UNSUBACK", "PINGREQ", "PINGRESP", "DISCONNECT", "reserved type 15",
}

func (t Type) String() string { return typeNames[t] }

const (
	flagRetain = 1 << 0
	flagQoS1   = 1 << 1
	flagQoS2   = 1 << 2
	flagDup    = 1 << 3

	maxLengthBytes = 4
	// MaxLength is the longest body that a header can announce.
	MaxLength = 1<<(7*maxLengthBytes) - 1
	// MaxPacket is the size of a packet with such a body.
	MaxPacket = 1 + maxLengthBytes + MaxLength

	reservedFlags = "MQTT-2.2.2-2, MQTT5-2.1.3-1"
)

// Header is a packet's fixed header. With no more than four fields, it stays in registers.
type Header struct {
	Type Type
	// Size is that of the whole packet, or 0 while the header is not whole.
	Size int
	form
}

// form says how to read a packet's body.
type form struct {
	flags   uint8
	version Version
	start   int // of the body
}

// Body returns the body of the whole packet at the start of data.
func (h Header) Body(data []byte) []byte { return data[h.start:h.Size] }

// ParseHeader reads the fixed header of a client's packet, and makes every check
// that needs no body. Before the CONNECT, v is 0.
func (v Version) ParseHeader(data []byte) (Header, error) {
	if len(data) == 0 {
		return Header{}, nil
	}
	h, err := v.ParseServerHeader(data)
	if err := h.checkFlags(); err != nil {
		return Header{}, err
	}
	if h.Size == 0 {
		return h, err
	}
	return h, h.checkLength(h.Size - h.start)
}

// ParseServerHeader reads the fixed header of a server's packet, and checks only
// the form of its length.
func (v Version) ParseServerHeader(data []byte) (Header, error) {
	if len(data) == 0 {
		return Header{}, nil
	}
	h, length := Header{Type: Type(data[0] >> 4), form: form{flags: data[0] & 0x0f, version: v}}, 0
	for i, b := range data[1:] {
		length |= int(b&0x7f) << (7 * i)
		if b < 0x80 {
			h.start, h.Size = 2+i, 2+i+length
			break
		}
		if i+1 == maxLengthBytes {
			return h, v.Violation(MalformedPacket, "MQTT section 2.2.3, MQTT5 section 1.5.5",
				"the length of a %v takes more than %d bytes", h.Type, maxLengthBytes)
		}
	}
	return h, nil
}

// checkFlags lets MQTT 3.1 set those that a packet does not use, and DUP on any that
// it sends again [MQTT3.1 section 2.1].
func (h Header) checkFlags() error {
	v, want, clauses := h.version, uint8(0), reservedFlags
	switch h.Type {
	case Publish:
		if h.flags&(flagQoS1|flagQoS2) == flagQoS1|flagQoS2 {
			return v.Violation(MalformedPacket, "MQTT-3.3.1-4, MQTT5-3.3.1-4", "a PUBLISH has QoS 3")
		}
		if h.flags&(flagDup|flagQoS1|flagQoS2) == flagDup && v != V31 {
			return v.Violation(MalformedPacket, "MQTT-3.3.1-2, MQTT5-3.3.1-2", "a PUBLISH at QoS 0 has DUP set")
		}
		return nil
	case Connect: // ParseConnect knows the version
		return nil
	case Pubrel:
		want, clauses = flagQoS1, "MQTT-3.6.1-1, MQTT5-3.6.1-1"
	case Subscribe:
		want, clauses = flagQoS1, "MQTT-3.8.1-1, MQTT5-3.8.1-1"
	case Unsubscribe:
		want, clauses = flagQoS1, "MQTT-3.10.1-1, MQTT5-3.10.1-1"
	case Disconnect:
		clauses = "MQTT-3.14.1-1, MQTT5-3.14.1-1"
	case Puback, Pubrec, Pubcomp, Pingreq:
	default:
		if h.Type == auth && v == V5 {
			return v.Violation(ProtocolError, "MQTT5-4.12.0-7", "a client that named no authentication method sent an AUTH")
		}
		return v.Violation(ProtocolError, "MQTT section 2.2.1, MQTT5 section 2.1.2", "a client may not send a %v", h.Type)
	}
	if h.flags != want && v != V31 {
		return v.Violation(MalformedPacket, clauses, "the flags of a %v are %04b, not %04b", h.Type, h.flags, want)
	}
	return nil
}

func (h Header) checkLength(length int) error {
	want := 0
	switch h.Type {
	case Puback, Pubrec, Pubrel, Pubcomp:
		want = 2
	case Pingreq, Disconnect:
	default:
		return nil
	}
	// MQTT 5 may add a reason code and properties.
	if length == want || length > want && h.version == V5 && h.Type != Pingreq {
		return nil
	}
	return h.version.Violation(MalformedPacket, badForm, "a %v has a body of %d bytes, not %d", h.Type, length, want)
}

// appendHeader relies on MQTT's length being encoded as Go's uvarint is.
func appendHeader(dst []byte, t Type, flags uint8, length int) []byte {
	return binary.AppendUvarint(append(dst, byte(t)<<4|flags), uint64(length))
}

func appendPacket(dst []byte, t Type, flags uint8, body []byte) []byte {
	return append(appendHeader(dst, t, flags, len(body)), body...)
}

func appendText(dst []byte, text string) []byte {
	return append(binary.BigEndian.AppendUint16(dst, uint16(len(text))), text...)
}
