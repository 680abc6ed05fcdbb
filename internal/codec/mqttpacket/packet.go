// Package mqttpacket owns the bytes of MQTT 3.1.1, as a server reads and writes them,
// with the little more that a client needs. It knows no session.
// A number in brackets is a clause of the OASIS standard.
package mqttpacket

import (
	"encoding/binary"
	"fmt"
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
)

// Header is a packet's fixed header.
type Header struct {
	Type  Type
	flags uint8
	start int // of the body
	// Size is that of the whole packet, or 0 while the header is not whole.
	Size int
}

// Body returns the body of the whole packet at the start of data.
func (h Header) Body(data []byte) []byte { return data[h.start:h.Size] }

// ParseHeader reads the fixed header of a client's packet, and makes every check
// that needs no body.
func ParseHeader(data []byte) (Header, error) {
	if len(data) == 0 {
		return Header{}, nil
	}
	h, err := ParseServerHeader(data)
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
func ParseServerHeader(data []byte) (Header, error) {
	if len(data) == 0 {
		return Header{}, nil
	}
	h, length := Header{Type: Type(data[0] >> 4), flags: data[0] & 0x0f}, 0
	for i, b := range data[1:] {
		length |= int(b&0x7f) << (7 * i)
		if b < 0x80 {
			h.start, h.Size = 2+i, 2+i+length
			break
		}
		if i+1 == maxLengthBytes {
			return h, Violation("2.2.3", "the length of a %v takes more than %d bytes", h.Type, maxLengthBytes)
		}
	}
	return h, nil
}

func (h Header) checkFlags() error {
	want, clause := uint8(0), "MQTT-2.2.2-2"
	switch h.Type {
	case Publish:
		if h.flags&(flagQoS1|flagQoS2) == flagQoS1|flagQoS2 {
			return Violation("MQTT-3.3.1-4", "a PUBLISH has QoS 3")
		}
		if h.flags&(flagDup|flagQoS1|flagQoS2) == flagDup {
			return Violation("MQTT-3.3.1-2", "a PUBLISH at QoS 0 has DUP set")
		}
		return nil
	case Pubrel:
		want, clause = flagQoS1, "MQTT-3.6.1-1"
	case Subscribe:
		want, clause = flagQoS1, "MQTT-3.8.1-1"
	case Unsubscribe:
		want, clause = flagQoS1, "MQTT-3.10.1-1"
	case Disconnect:
		clause = "MQTT-3.14.1-1"
	case Connect, Puback, Pubrec, Pubcomp, Pingreq:
	default:
		return Violation("2.2.1", "a client may not send a %v", h.Type)
	}
	if h.flags != want {
		return Violation(clause, "the flags of a %v are %04b, not %04b", h.Type, h.flags, want)
	}
	return nil
}

func (h Header) checkLength(length int) error {
	want := length
	switch h.Type {
	case Puback, Pubrec, Pubrel, Pubcomp:
		want = 2
	case Pingreq, Disconnect:
		want = 0
	}
	if length != want {
		return Violation("MQTT-4.8.0-1", "a %v has a body of %d bytes, not %d", h.Type, length, want)
	}
	return nil
}

// Violation returns an error that cites the clause which a client broke.
func Violation(clause, format string, args ...any) error {
	if clause[0] != 'M' {
		clause = "MQTT section " + clause
	}
	return fmt.Errorf("%s [%s]", fmt.Sprintf(format, args...), clause)
}

// appendHeader relies on MQTT's length being encoded as Go's uvarint is.
func appendHeader(dst []byte, t Type, flags uint8, length int) []byte {
	return binary.AppendUvarint(append(dst, byte(t)<<4|flags), uint64(length))
}

func appendText(dst []byte, text string) []byte {
	return append(binary.BigEndian.AppendUint16(dst, uint16(len(text))), text...)
}

// AppendAck appends a PUBACK, PUBREC, PUBREL, PUBCOMP or UNSUBACK.
func AppendAck(dst []byte, t Type, id uint16) []byte {
	first := byte(t) << 4
	if t == Pubrel {
		first |= flagQoS1
	}
	return append(dst, first, 2, byte(id>>8), byte(id))
}

// ParseAck returns the packet id in a PUBACK, PUBREC, PUBREL or PUBCOMP.
func ParseAck(h Header, body []byte) (uint16, error) {
	f := fields{of: h.Type, rest: body}
	id := f.packetID()
	return id, f.err
}

// AppendPingresp appends a PINGRESP.
func AppendPingresp(dst []byte) []byte { return appendHeader(dst, Pingresp, 0, 0) }
