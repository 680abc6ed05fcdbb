// Package wire turns the packets and records of Pipit's native protocol into
// bytes and back. It does no I/O and keeps no state; docs/protocol.md says what
// the bytes mean.
//
// Parsed values point into the bytes they were parsed from.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	// Version is the protocol version in every packet's first byte.
	Version = 1
	// HeaderSize is the length of the packet header.
	HeaderSize = 10
	// MaxPacket is the length of the longest packet, header included.
	MaxPacket = 1200
	// MaxKnownTopics is the most topic names that a client is asked to remember.
	MaxKnownTopics = 1 << 16
	// DefaultPort is the protocol's UDP port.
	DefaultPort = "50001"
	// DefaultAddress is where a broker listens, and a client looks for it, unless told otherwise.
	DefaultAddress = "127.0.0.1:" + DefaultPort
)

// ErrMalformed is wrapped by every parsing error.
var ErrMalformed = errors.New("malformed")

// PacketType says what a packet's body holds.
type PacketType uint8

// The packet types.
const (
	TypeHello PacketType = iota + 1
	TypeRetry
	TypeWelcome
	TypeData
	TypeAck
	TypePing
	TypeClose
	TypeReset
)

var packetNames = []string{1: "HELLO", "RETRY", "WELCOME", "DATA", "ACK", "PING", "CLOSE", "RESET"}

func (t PacketType) String() string { return nameOf(packetNames, uint8(t)) }

// Packet is one datagram.
type Packet struct {
	Type    PacketType
	Attempt uint8 // 0 on the first send, one more on each resend; an answer echoes it
	Session uint32
	Number  uint32
	Body    []byte
}

// Append appends the encoded packet to dst. The body comes last, so a caller
// may leave it out and append it afterwards.
func (p Packet) Append(dst []byte) []byte {
	dst = append(dst, Version<<4|byte(p.Type), p.Attempt)
	dst = binary.BigEndian.AppendUint32(dst, p.Session)
	dst = binary.BigEndian.AppendUint32(dst, p.Number)
	return append(dst, p.Body...)
}

// ParsePacket reads a datagram's header. It does not look into the body.
func ParsePacket(datagram []byte) (Packet, error) {
	switch {
	case len(datagram) < HeaderSize:
		return Packet{}, errShortPacket
	case len(datagram) > MaxPacket:
		return Packet{}, errLongPacket
	case datagram[0]>>4 != Version:
		return Packet{}, errVersion
	}
	kind := PacketType(datagram[0] & 0x0f)
	if kind < TypeHello || kind > TypeReset {
		return Packet{}, errPacketType
	}
	return Packet{
		Type:    kind,
		Attempt: datagram[1],
		Session: binary.BigEndian.Uint32(datagram[2:]),
		Number:  binary.BigEndian.Uint32(datagram[6:]),
		Body:    datagram[HeaderSize:],
	}, nil
}

// The errors are made once, so that a flood of junk allocates nothing.
var (
	errShortPacket = malformed("packet: shorter than its header")
	errLongPacket  = malformed("packet: longer than 1,200 bytes")
	errVersion     = malformed("packet: not version 1")
	errPacketType  = malformed("packet: unknown type")
	errNumber      = malformed("number: cut off or over 64 bits")
	errLength      = malformed("field: longer than the bytes that are left")
)

func malformed(what string) error { return fmt.Errorf("%w %s", ErrMalformed, what) }

func nameOf(names []string, code uint8) string {
	if int(code) < len(names) && names[code] != "" {
		return names[code]
	}
	return fmt.Sprintf("unknown (%d)", code)
}

func cutNumber(b []byte) (n uint64, rest []byte, err error) {
	n, size := binary.Uvarint(b)
	if size <= 0 {
		return 0, nil, errNumber
	}
	return n, b[size:], nil
}

// cutField splits off a length and that many bytes.
func cutField(b []byte) (field, rest []byte, err error) {
	length, rest, err := cutNumber(b)
	if err != nil {
		return nil, nil, err
	}
	if length > uint64(len(rest)) {
		return nil, nil, errLength
	}
	return rest[:length:length], rest[length:], nil
}
