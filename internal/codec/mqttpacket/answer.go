package mqttpacket

import (
	"encoding/binary"
	"strings"
	"time"
	"unicode"
)

// longestReason bounds a reason string, in characters.
const longestReason = 500

// Peer is what a client's CONNECT says of the packets that it can take.
type Peer struct {
	Version Version
	// Terse says that it wants no reason strings but in CONNACK and DISCONNECT [MQTT5-3.1.2-29].
	Terse     bool
	MaxPacket uint32
}

// Fits reports whether a packet of this size may be sent [MQTT5-3.1.2-24].
func (p Peer) Fits(size int) bool { return size <= int(p.MaxPacket) }

// Welcome is a CONNACK that accepts. MQTT 3 has no place for its properties, and
// MQTT 5 leaves out those that are zero.
type Welcome struct {
	SessionPresent               bool
	AssignedID                   string
	SessionExpiry, KeepAlive     time.Duration // in place of what the client asked for
	ReceiveMaximum, AliasMaximum uint16
	MaxPacket                    uint32
}

// AppendWelcome appends a CONNACK that accepts.
func (v Version) AppendWelcome(dst []byte, w Welcome) []byte {
	body := []byte{0, byte(Success)}
	if w.SessionPresent && v != V31 { // where the byte is reserved [MQTT3.1 section 3.2]
		body[0] = 1
	}
	list := appendNumber(nil, sessionExpiry, seconds(w.SessionExpiry))
	list = appendNumber(list, serverKeepAlive, seconds(w.KeepAlive))
	list = appendNumber(list, receiveMaximum, uint32(w.ReceiveMaximum))
	list = appendNumber(list, topicAliasMaximum, uint32(w.AliasMaximum))
	list = appendNumber(list, maximumPacketSize, w.MaxPacket)
	list = appendString(list, assignedClientID, w.AssignedID)
	return appendPacket(dst, Connack, 0, v.appendProperties(body, list))
}

// AppendRejection appends a CONNACK that refuses, with no session present
// [MQTT-3.2.2-4, MQTT5-3.2.2-6]. MQTT 3 gets the nearest of its own return codes.
func (p Peer) AppendRejection(dst []byte, code Code, reason string) []byte {
	if p.Version != V5 {
		code = returnCode(code)
	}
	return p.appendExplained(dst, Connack, []byte{0, byte(code)}, reason, nil)
}

// returnCode never says "bad user or password", which would tell a stranger more
// than "not authorized" does [MQTT section 3.2.2.3].
func returnCode(code Code) Code {
	switch code {
	case UnsupportedVersion:
		return 1
	case ClientIDInvalid:
		return 2
	case NotAuthorized:
		return 5
	}
	return 3 // the server is unavailable
}

// AppendRefusal appends the PUBACK or PUBREC of MQTT 5 for a message that was not accepted.
func (p Peer) AppendRefusal(dst []byte, t Type, id uint16, code Code, reason string) []byte {
	return p.appendExplained(dst, t, append(binary.BigEndian.AppendUint16(nil, id), byte(code)), reason, nil)
}

// AppendOutcomes appends a SUBACK or an UNSUBACK, with a Code or a granted QoS for
// each filter. MQTT 3 gets as much of that as it has a place for.
func (p Peer) AppendOutcomes(dst []byte, t Type, id uint16, codes []Code, reason string) []byte {
	var outcomes []byte
	for _, code := range codes {
		if p.Version == V5 {
			outcomes = append(outcomes, byte(code))
		} else if t == Suback {
			outcomes = append(outcomes, byte(min(code, UnspecifiedError)))
		}
	}
	return p.appendExplained(dst, t, binary.BigEndian.AppendUint16(nil, id), reason, outcomes)
}

// AppendDisconnect appends a server's DISCONNECT, which only MQTT 5 has.
func (p Peer) AppendDisconnect(dst []byte, code Code, reason string) []byte {
	return p.appendExplained(dst, Disconnect, []byte{byte(code)}, reason, nil)
}

// appendExplained appends a packet whose only property is a reason string. It leaves
// out one that would not fit [MQTT5-3.2.2-19, MQTT5-3.4.2-2, MQTT5-3.9.2-1, MQTT5-3.14.2-3].
func (p Peer) appendExplained(dst []byte, t Type, head []byte, reason string, tail []byte) []byte {
	if p.Terse && t != Connack && t != Disconnect {
		reason = ""
	}
	body := p.Version.appendProperties(head, appendString(nil, reasonString, printable(reason)))
	out := appendPacket(dst, t, 0, append(body, tail...))
	if reason != "" && !p.Fits(len(out)-len(dst)) {
		return p.appendExplained(dst, t, head, "", tail)
	}
	return out
}

// printable replaces the characters for which a client may call a packet malformed
// [MQTT5 section 1.5.4].
func printable(text string) string {
	count := 0
	return strings.Map(func(r rune) rune {
		if count++; count > longestReason {
			return -1
		} else if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, text)
}
