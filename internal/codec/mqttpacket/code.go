package mqttpacket

import (
	"fmt"
	"strings"
)

// Code is a reason code of MQTT 5 [MQTT5 section 2.4].
type Code uint8

// The codes that this project uses, with their numbers on the wire.
const (
	Success                Code = 0x00
	NoSubscriptionExisted  Code = 0x11
	UnspecifiedError       Code = 0x80 // and the only refusal that a SUBACK of MQTT 3 has
	MalformedPacket        Code = 0x81
	ProtocolError          Code = 0x82
	ImplementationError    Code = 0x83
	UnsupportedVersion     Code = 0x84
	ClientIDInvalid        Code = 0x85
	BadLogin               Code = 0x86
	NotAuthorized          Code = 0x87
	ServerUnavailable      Code = 0x88
	ServerBusy             Code = 0x89
	ServerShuttingDown     Code = 0x8b
	BadAuthMethod          Code = 0x8c
	KeepAliveTimeout       Code = 0x8d
	SessionTakenOver       Code = 0x8e
	TopicFilterInvalid     Code = 0x8f
	TopicNameInvalid       Code = 0x90
	ReceiveMaximumExceeded Code = 0x93
	TopicAliasInvalid      Code = 0x94
	PacketTooLarge         Code = 0x95
	QuotaExceeded          Code = 0x97
	AdministrativeAction   Code = 0x98
	RetainNotSupported     Code = 0x9a
)

// Failed reports that a code is a refusal or an error.
func (c Code) Failed() bool { return c >= UnspecifiedError }

// Violation is the error of a client that broke a rule. All of this package's parsers return one.
type Violation struct {
	Code Code
	text string
}

func (v *Violation) Error() string { return v.text }

// Violation returns an error that cites the clause which a client broke. Of two
// clauses, as in "MQTT-1.5.3-1, MQTT5-1.5.4-1", it takes that of the client's version.
func (v Version) Violation(code Code, clauses, format string, args ...any) error {
	clause, newer, both := strings.Cut(clauses, ", ")
	if both && v == V5 {
		clause = newer
	}
	return &Violation{code, fmt.Sprintf("%s [%s]", fmt.Sprintf(format, args...), clause)}
}
