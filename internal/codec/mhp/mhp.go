// Package mhp owns the frames of the Monster Hunting Protocol, for the broker and
// its clients alike. It knows nothing of topics' rules, sessions or the game.
//
// A frame is a version, a type and the payload's length, a byte each. The payload
// is UTF-8 strings, each after a length byte.
package mhp

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

const (
	version    = 1
	headerSize = 3
	maxPayload = 255

	// MaxFrame is the size of the longest frame.
	MaxFrame = headerSize + maxPayload
	// MaxText is how many bytes the two strings of a frame have between them.
	MaxText = maxPayload - 2

	wordOK    = "OK"
	wordError = "ERROR"
)

var (
	// ErrMalformed is wrapped by the error for bytes that are no frame.
	ErrMalformed = errors.New("malformed MHP frame")
	// ErrUnfit is returned for strings that no frame can carry.
	ErrUnfit = fmt.Errorf("an MHP frame carries only UTF-8, and %d bytes of it at most", MaxText)
)

// Type says what a frame is for.
type Type uint8

// The types, with their numbers on the wire.
const (
	Subscribe Type = iota
	Publish
	Ack
)

// Frame is a decoded frame. Only the fields of its type are set.
type Frame struct {
	Type    Type
	Client  string // Subscribe
	Topic   string // Subscribe and Publish
	Message string // Publish
	OK      bool   // Ack
	Reason  string // Ack, unless OK
}

// Parse decodes the frame at the start of data and returns its size, which is 0
// while more bytes are needed. A bad version or type is reported at once.
func Parse(data []byte) (frame Frame, size int, err error) {
	switch {
	case len(data) > 0 && data[0] != version:
		return Frame{}, 0, malformed("its version is %d, not %d", data[0], version)
	case len(data) > 1 && Type(data[1]) > Ack:
		return Frame{}, 0, malformed("its type is %d, not 0, 1 or 2", data[1])
	case len(data) < headerSize || len(data) < headerSize+int(data[2]):
		return Frame{}, 0, nil
	}
	size = headerSize + int(data[2])
	if frame, err = decode(Type(data[1]), string(data[headerSize:size])); err != nil {
		return Frame{}, 0, err
	}
	return frame, size, nil
}

func decode(kind Type, payload string) (Frame, error) {
	texts, count, err := split(payload)
	switch {
	case err != nil:
		return Frame{}, err
	case kind == Ack && count == 1 && texts[0] == wordOK:
		return Frame{Type: Ack, OK: true}, nil
	case kind == Ack && count == 2 && texts[0] == wordError:
		return Frame{Type: Ack, Reason: texts[1]}, nil
	case kind == Ack:
		return Frame{}, malformed("an ACK holds OK, or ERROR and a reason")
	case count != 2:
		return Frame{}, malformed("it needs 2 strings and has %d", count)
	case kind == Subscribe:
		return Frame{Type: Subscribe, Client: texts[0], Topic: texts[1]}, nil
	}
	return Frame{Type: Publish, Topic: texts[0], Message: texts[1]}, nil
}

func split(payload string) (texts [2]string, count int, err error) {
	for ; payload != ""; count++ {
		end := 1 + int(payload[0])
		switch {
		case count == len(texts):
			return texts, 0, malformed("bytes follow its second string")
		case end > len(payload):
			return texts, 0, malformed("string %d runs past the end of the payload", count+1)
		case !utf8.ValidString(payload[1:end]):
			return texts, 0, malformed("string %d is not UTF-8", count+1)
		}
		texts[count], payload = payload[1:end], payload[end:]
	}
	return texts, count, nil
}

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// AppendSubscribe appends a SUBSCRIBE frame, or returns dst and ErrUnfit.
func AppendSubscribe(dst []byte, client, topic string) ([]byte, error) {
	return appendPair(dst, Subscribe, client, []byte(topic))
}

// AppendPublish appends a PUBLISH frame, or returns dst and ErrUnfit.
func AppendPublish(dst []byte, topic string, message []byte) ([]byte, error) {
	return appendPair(dst, Publish, topic, message)
}

// AppendOK appends the ACK that accepts a frame.
func AppendOK(dst []byte) []byte {
	return append(append(dst, version, byte(Ack), byte(1+len(wordOK)), byte(len(wordOK))), wordOK...)
}

// AppendError appends the ACK that refuses a frame, with as much of the reason
// as fits.
func AppendError(dst []byte, reason string) []byte {
	reason = strings.ToValidUTF8(reason[:min(len(reason), MaxText-len(wordError))], "")
	dst, _ = appendPair(dst, Ack, wordError, []byte(reason))
	return dst
}

func appendPair(dst []byte, kind Type, first string, second []byte) ([]byte, error) {
	if len(first)+len(second) > MaxText || !utf8.ValidString(first) || !utf8.Valid(second) {
		return dst, ErrUnfit
	}
	dst = append(dst, version, byte(kind), byte(2+len(first)+len(second)))
	dst = append(append(dst, byte(len(first))), first...)
	return append(append(dst, byte(len(second))), second...), nil
}
