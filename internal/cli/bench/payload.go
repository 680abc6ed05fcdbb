package bench

import (
	"bytes"
	"encoding/binary"
	"time"
)

// A payload is its header, then filler. It is text, to pass unchanged through
// tools that work line by line. Each character of the header is one of @ to O and
// holds four bits, which decodes far faster than hexadecimal.
const (
	headerSize = 24
	stampMask  = 1<<48 - 1 // nanoseconds, which wrap after three days

	lowBits = 0x0f0f0f0f0f0f0f0f
	letters = 0x4040404040404040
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
	sequence, rest := uint64(h.sequence), uint64(h.publisher)<<48|uint64(h.stamp)&stampMask
	binary.LittleEndian.PutUint64(payload, (sequence>>4<<32|sequence)&lowBits|letters)
	binary.LittleEndian.PutUint64(payload[8:], rest&lowBits|letters)
	binary.LittleEndian.PutUint64(payload[16:], rest>>4&lowBits|letters)
}

// parsePayload accepts only what put made of a copy of blank.
func parsePayload(payload, blank []byte) (h header, ok bool) {
	if len(payload) != len(blank) || !bytes.Equal(payload[headerSize:], blank[headerSize:]) {
		return header{}, false
	}
	both := binary.LittleEndian.Uint64(payload) ^ letters
	low := binary.LittleEndian.Uint64(payload[8:]) ^ letters
	high := binary.LittleEndian.Uint64(payload[16:]) ^ letters
	rest := high<<4 | low
	h = header{uint16(rest >> 48), uint32(both>>32<<4 | both), time.Duration(rest & stampMask)}
	return h, (both|low|high)&^lowBits == 0
}
