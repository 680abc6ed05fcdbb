package bench

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"time"
)

// A payload is its header in hexadecimal, then filler. Being text, it passes
// unchanged through tools that work line by line.
const (
	headerSize = 24
	stampMask  = 1<<48 - 1 // nanoseconds, which wrap after three days
)

type header struct {
	publisher uint16
	sequence  uint32
	// stamp is when the message was sent, on the trial's clock; 0 if it is not timed.
	stamp time.Duration
}

func blankPayload(size int) []byte {
	payload := make([]byte, size)
	for i := range payload {
		payload[i] = 'a' + byte(i%26)
	}
	return payload
}

func (h header) put(payload []byte) {
	var raw [headerSize / 2]byte
	binary.BigEndian.PutUint32(raw[:], h.sequence)
	binary.BigEndian.PutUint64(raw[4:], uint64(h.publisher)<<48|uint64(h.stamp)&stampMask)
	hex.Encode(payload, raw[:])
}

// parsePayload accepts only what put made of a copy of blank.
func parsePayload(payload, blank []byte) (h header, ok bool) {
	if len(payload) != len(blank) || !bytes.Equal(payload[headerSize:], blank[headerSize:]) {
		return header{}, false
	}
	var raw [headerSize / 2]byte
	if _, err := hex.Decode(raw[:], payload[:headerSize]); err != nil {
		return header{}, false
	}
	rest := binary.BigEndian.Uint64(raw[4:])
	return header{uint16(rest >> 48), binary.BigEndian.Uint32(raw[:]), time.Duration(rest & stampMask)}, true
}
