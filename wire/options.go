package wire

import (
	"encoding/binary"
	"math"
	"time"
)

// Options is the body of a HELLO, RETRY or WELCOME packet. A field with its zero
// value is left out.
type Options struct {
	// From the client.
	Name           string
	Persistent     bool
	WillTopic      string
	WillPayload    []byte
	WillRetain     bool
	User, Password string
	Stream         uint64 // random; the same in every session of one run of a client

	// From either side.
	Cookie    []byte // proves the client's address
	Token     []byte // proves that the session is the client's own
	KeepAlive time.Duration
	Window    uint64
	Accepted  uint64 // how many of the stream's messages the sender knows to be accepted

	// From the broker.
	MaxMessage uint64
	MaxTopic   uint64
	Present    bool   // the persistent session was there, with its subscriptions
	Backlog    uint64 // tells this persistent session's serials from an earlier one's
	Lost       uint64 // messages dropped with the stream's last session

	// Lossy in a HELLO asks for the use of FlagLossy, and in a WELCOME grants it.
	Lossy bool
	// Features in a HELLO are offered, and in a WELCOME granted.
	Features Features

	// From a client that offers their features.
	WillProperties []byte
	WillExpiry     time.Duration // from when the will is published
}

const (
	tagName = iota + 1
	tagKeepAlive
	tagWindow
	tagCookie
	tagToken
	tagWillTopic
	tagWillPayload
	tagWillRetain
	tagUser
	tagPassword
	tagPersistent
	tagStream
	tagAccepted
	tagMaxMessage
	tagMaxTopic
	tagPresent
	tagBacklog
	tagLost
	tagLossy
	tagFeatures
	tagWillProperties
	tagWillExpiry
)

// Append appends the encoded options to dst.
func (o *Options) Append(dst []byte) []byte {
	dst = appendBytes(dst, tagName, o.Name)
	dst = appendNumber(dst, tagKeepAlive, uint64(max(o.KeepAlive.Milliseconds(), 0)))
	dst = appendNumber(dst, tagWindow, o.Window)
	dst = appendBytes(dst, tagCookie, o.Cookie)
	dst = appendBytes(dst, tagToken, o.Token)
	dst = appendBytes(dst, tagWillTopic, o.WillTopic)
	dst = appendBytes(dst, tagWillPayload, o.WillPayload)
	dst = appendFlag(dst, tagWillRetain, o.WillRetain)
	dst = appendBytes(dst, tagUser, o.User)
	dst = appendBytes(dst, tagPassword, o.Password)
	dst = appendFlag(dst, tagPersistent, o.Persistent)
	dst = appendNumber(dst, tagStream, o.Stream)
	dst = appendNumber(dst, tagAccepted, o.Accepted)
	dst = appendNumber(dst, tagMaxMessage, o.MaxMessage)
	dst = appendNumber(dst, tagMaxTopic, o.MaxTopic)
	dst = appendFlag(dst, tagPresent, o.Present)
	dst = appendNumber(dst, tagBacklog, o.Backlog)
	dst = appendNumber(dst, tagLost, o.Lost)
	dst = appendFlag(dst, tagLossy, o.Lossy)
	dst = appendNumber(dst, tagFeatures, uint64(o.Features))
	dst = appendBytes(dst, tagWillProperties, o.WillProperties)
	return appendNumber(dst, tagWillExpiry, expiryToWire(o.WillExpiry))
}

// ParseOptions reads options, and skips those that it does not know.
func ParseOptions(body []byte) (Options, error) {
	var o Options
	for len(body) > 0 {
		value, rest, err := cutField(body[1:])
		if err == nil {
			err = o.set(body[0], value)
		}
		if err != nil {
			return Options{}, err
		}
		body = rest
	}
	return o, nil
}

func (o *Options) set(tag byte, value []byte) (err error) {
	switch tag {
	case tagName:
		o.Name = string(value)
	case tagKeepAlive:
		var milliseconds uint64
		milliseconds, _, err = cutNumber(value)
		o.KeepAlive = time.Duration(min(milliseconds, math.MaxUint32)) * time.Millisecond
	case tagWindow:
		o.Window, _, err = cutNumber(value)
	case tagCookie:
		o.Cookie = value
	case tagToken:
		o.Token = value
	case tagWillTopic:
		o.WillTopic = string(value)
	case tagWillPayload:
		o.WillPayload = value
	case tagWillRetain:
		o.WillRetain = true
	case tagUser:
		o.User = string(value)
	case tagPassword:
		o.Password = string(value)
	case tagPersistent:
		o.Persistent = true
	case tagStream:
		o.Stream, _, err = cutNumber(value)
	case tagAccepted:
		o.Accepted, _, err = cutNumber(value)
	case tagMaxMessage:
		o.MaxMessage, _, err = cutNumber(value)
	case tagMaxTopic:
		o.MaxTopic, _, err = cutNumber(value)
	case tagPresent:
		o.Present = true
	case tagBacklog:
		o.Backlog, _, err = cutNumber(value)
	case tagLost:
		o.Lost, _, err = cutNumber(value)
	case tagLossy:
		o.Lossy = true
	case tagFeatures:
		var bits uint64
		bits, _, err = cutNumber(value)
		o.Features = Features(bits)
	case tagWillProperties:
		o.WillProperties = value
	case tagWillExpiry:
		var milliseconds uint64
		milliseconds, _, err = cutNumber(value)
		o.WillExpiry = expiryFromWire(milliseconds)
	}
	return err
}

func appendBytes[T string | []byte](dst []byte, tag byte, value T) []byte {
	if len(value) == 0 {
		return dst
	}
	dst = binary.AppendUvarint(append(dst, tag), uint64(len(value)))
	return append(dst, value...)
}

func appendNumber(dst []byte, tag byte, n uint64) []byte {
	if n == 0 {
		return dst
	}
	return binary.AppendUvarint(append(dst, tag, byte(numberSize(n))), n)
}

func appendFlag(dst []byte, tag byte, set bool) []byte {
	if !set {
		return dst
	}
	return append(dst, tag, 0)
}
