package mqttpacket

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	connectReserved   = 1 << 0
	connectClean      = 1 << 1
	connectWill       = 1 << 2
	connectWillQoS    = 3 << 3
	connectWillRetain = 1 << 5
	connectPassword   = 1 << 6
	connectUser       = 1 << 7
)

// ErrVersion is wrapped by the error for a CONNECT of another version of MQTT.
// Its answer is BadVersion, which lets the client fall back.
var ErrVersion = errors.New("this broker speaks MQTT 3.1.1")

// Greeting is a CONNECT. It shares no memory with the packet.
type Greeting struct {
	ClientID       string
	Clean          bool
	KeepAlive      uint16 // seconds
	Will           *Will
	User, Password string
	// Legacy says that the client speaks MQTT 3.1, whose CONNACK has no flags.
	Legacy bool
}

// Will is the message that a CONNECT leaves.
type Will struct {
	Topic   string
	Payload []byte
	QoS     uint8
	Retain  bool
}

// ParseConnect reads the body of a CONNECT.
func ParseConnect(body []byte) (Greeting, error) {
	f := fields{of: Connect, rest: body}
	name, level := string(f.binary("protocol name")), f.uint8("protocol level")
	g := Greeting{Legacy: name == "MQIsdp"}
	switch {
	case f.err != nil:
		return Greeting{}, f.err
	case name != "MQTT" && !g.Legacy:
		return Greeting{}, Violation("MQTT-3.1.2-1", "the protocol's name is %.20q, not MQTT", name)
	case g.Legacy && level != 3, !g.Legacy && level != 4:
		return Greeting{}, fmt.Errorf("%w, and the client asked for protocol level %d [MQTT-3.1.2-2]", ErrVersion, level)
	}
	flags := f.connectFlags()
	g.Clean, g.KeepAlive = flags&connectClean != 0, f.uint16("keep-alive")
	g.ClientID = f.text("client id")
	if flags&connectWill != 0 {
		g.Will = f.will(flags)
	}
	if flags&connectUser != 0 {
		g.User = f.text("user name")
	}
	if flags&connectPassword != 0 {
		g.Password = string(f.binary("password"))
	}
	if len(f.rest) > 0 {
		f.fail("MQTT-3.1.4-1", "a CONNECT has %d bytes that its flags do not announce", len(f.rest))
	}
	return g, f.err
}

func (f *fields) connectFlags() uint8 {
	flags := f.uint8("flags")
	switch {
	case flags&connectReserved != 0:
		f.fail("MQTT-3.1.2-3", "a CONNECT has its reserved flag set")
	case flags&connectWill == 0 && flags&connectWillQoS != 0:
		f.fail("MQTT-3.1.2-13", "a CONNECT has a will's QoS but no will")
	case flags&connectWill == 0 && flags&connectWillRetain != 0:
		f.fail("MQTT-3.1.2-15", "a CONNECT has a will's retain flag but no will")
	case flags&connectWillQoS == connectWillQoS:
		f.fail("MQTT-3.1.2-14", "a will has QoS 3")
	case flags&(connectUser|connectPassword) == connectPassword:
		f.fail("MQTT-3.1.2-22", "a CONNECT has a password but no user name")
	}
	return flags
}

func (f *fields) will(flags uint8) *Will {
	w := &Will{Topic: f.text("will topic"), QoS: flags & connectWillQoS >> 3, Retain: flags&connectWillRetain != 0}
	if err := topic.CheckName(w.Topic); err != nil {
		f.fail("4.7", "a will has an %v", err)
	}
	w.Payload = bytes.Clone(f.binary("will message"))
	return w
}

// Verdict is a CONNACK's return code.
type Verdict uint8

// The verdicts, with their numbers on the wire.
const (
	Accepted Verdict = iota
	BadVersion
	BadClientID
	Unavailable
	_ // a bad user or password, which would tell a stranger more than NotAuthorized
	NotAuthorized
)

// AppendConnack appends a CONNACK.
func AppendConnack(dst []byte, verdict Verdict, sessionPresent bool) []byte {
	var flags byte
	if sessionPresent {
		flags = 1
	}
	return append(appendHeader(dst, Connack, 0, 2), flags, byte(verdict))
}
