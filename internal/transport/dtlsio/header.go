package dtlsio

import "encoding/binary"

// The few fields of a datagram's first record that a server routes by. They are
// all in the clear, and so are hints: only the association can tell a forgery.
const (
	typeHandshake, typeApplicationData, typeWithConnectionID = 22, 23, 25
	typeAlert, typePathCheck                                 = 21, 27

	typeClientHello = 1

	epochOffset, connectionIDOffset = 3, 11
	fragmentOffset                  = recordHeaderSize + 6
	randomOffset                    = recordHeaderSize + handshakeHeaderSize + 2
)

type (
	connectionID [connectionIDSize]byte
	clientRandom [32]byte
)

// cutRecord splits off the first record of a datagram. All is nil if it is cut short.
func cutRecord(datagram []byte, idSize int) (header, body, rest []byte) {
	start := recordHeaderSize
	if len(datagram) > 0 && datagram[0] == typeWithConnectionID {
		start += idSize
	}
	if len(datagram) < start {
		return nil, nil, nil
	}
	end := start + int(binary.BigEndian.Uint16(datagram[start-2:]))
	if len(datagram) < end {
		return nil, nil, nil
	}
	return datagram[:start], datagram[start:end], datagram[end:]
}

func connectionIDOf(datagram []byte) (id connectionID, ok bool) {
	if len(datagram) < recordHeaderSize+connectionIDSize || datagram[0] != typeWithConnectionID {
		return id, false
	}
	return connectionID(datagram[connectionIDOffset:]), true
}

// helloOf recognises the start of a ClientHello. The random number stays the same
// through one handshake, and tells a new one from a resend.
func helloOf(datagram []byte) (random clientRandom, ok bool) {
	if len(datagram) < randomOffset+len(random) || datagram[0] != typeHandshake ||
		string(datagram[epochOffset:][:2]) != "\x00\x00" || datagram[recordHeaderSize] != typeClientHello ||
		string(datagram[fragmentOffset:][:3]) != "\x00\x00\x00" {
		return random, false
	}
	return clientRandom(datagram[randomOffset:]), true
}
