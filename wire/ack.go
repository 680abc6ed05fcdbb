package wire

import "encoding/binary"

// Ack is the optional body of an ACK. An ACK with no body answers the packet
// that it names, holds none beyond it, and grants the whole window.
type Ack struct {
	// Credit is how many packets past the ACK's number may be sent.
	Credit uint64
	// Echo says whose attempt the header echoes: 0 nobody's, 1 that of the
	// packet with the ACK's number, 2 that of the next packet, and so on.
	Echo uint64
	// Held has a bit for each packet past the ACK's number, lowest bit first.
	// It is set if the packet arrived, and is kept until it can be accepted.
	Held []byte
}

// Holds reports whether the packet at offset past the ACK's number arrived. The
// first one has offset 0.
func (a Ack) Holds(offset int) bool {
	return offset/8 < len(a.Held) && a.Held[offset/8]>>(offset%8)&1 == 1
}

// Append appends the encoded body to dst.
func (a Ack) Append(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, a.Credit)
	dst = binary.AppendUvarint(dst, a.Echo)
	return append(dst, a.Held...)
}

// ParseAck reads the body of an ACK, in a session with the given window.
func ParseAck(body []byte, window int) (a Ack, err error) {
	if len(body) == 0 {
		return Ack{Credit: uint64(window), Echo: 1}, nil
	}
	if a.Credit, body, err = cutNumber(body); err != nil {
		return Ack{}, err
	}
	if a.Echo, a.Held, err = cutNumber(body); err != nil {
		return Ack{}, err
	}
	return a, nil
}
