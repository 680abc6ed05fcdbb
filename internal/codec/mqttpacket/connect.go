package mqttpacket

import (
	"bytes"
	"math"
	"time"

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

	// levelBridge is what Mosquitto adds to the protocol level when it connects as a bridge.
	levelBridge = 0x80

	connectProperties propertySet = 1<<sessionExpiry | 1<<receiveMaximum | 1<<maximumPacketSize | 1<<topicAliasMaximum |
		1<<requestResponseInfo | 1<<requestProblemInfo | 1<<userProperty | 1<<authMethod | 1<<authData
)

// Greeting is a CONNECT, with the standard's defaults for what it leaves out. It
// shares no memory with the packet.
type Greeting struct {
	Peer
	// Bridge says that the client is another broker, which wants none of its own messages
	// back and every retain flag as it was published.
	Bridge         bool
	ClientID       string
	Clean          bool
	KeepAlive      time.Duration
	Will           *Will
	User, Password string

	SessionExpiry                time.Duration
	ReceiveMaximum, AliasMaximum uint16
	AuthMethod                   *string
}

// Will is the message that a CONNECT leaves.
type Will struct {
	Topic         string
	Payload       []byte
	QoS           uint8
	Retain        bool
	Properties    []byte // encoded MessageProperties
	Expiry, Delay time.Duration
}

// ParseConnect reads the body of a CONNECT. With an error it still returns what it has
// learnt of the Peer, whose Version is 0 if it is none of ours.
func ParseConnect(h Header, body []byte) (Greeting, error) {
	f := h.fields(body)
	g := Greeting{Peer: Peer{MaxPacket: MaxPacket}, ReceiveMaximum: math.MaxUint16}
	f.version, g.Bridge = f.protocol()
	if g.Version = f.version; h.flags != 0 && g.Version != V31 {
		f.fail(MalformedPacket, reservedFlags, "the flags of a CONNECT are %04b, not 0000", h.flags)
	}
	flags := f.connectFlags()
	g.Clean, g.KeepAlive = flags&connectClean != 0, time.Duration(f.uint16("keep-alive"))*time.Second
	if seen := f.properties(connectProperties, g.set); seen.has(authData) && !seen.has(authMethod) {
		f.fail(ProtocolError, "MQTT5 section 3.1.2.11.10", "a CONNECT has authentication data but no method")
	}
	g.ClientID = f.text("client id")
	if flags&connectWill != 0 {
		g.Will = f.will(flags)
	}
	// In MQTT 3.1 the packet's length counts for more than these flags [MQTT3.1 section 3.1].
	has := func(flag uint8) bool { return flags&flag != 0 && (g.Version != V31 || len(f.rest) > 0) }
	if has(connectUser) {
		g.User = f.text("user name")
	}
	if has(connectPassword) {
		g.Password = string(f.binary("password"))
	}
	return g, f.end("MQTT-3.1.4-1, MQTT5-3.1.4-1")
}

// PeekVersion returns the version of the CONNECT at the start of data, which need not
// be whole, or 0 if that cannot be told.
func PeekVersion(h Header, data []byte) Version {
	f := h.fields(data[h.start:])
	v, _ := f.protocol()
	return v
}

func (f *fields) protocol() (v Version, bridge bool) {
	name, level := string(f.binary("protocol name")), f.uint8("protocol level")
	switch v = Version(level &^ levelBridge); {
	case name == "MQIsdp" && v == V31, name == "MQTT" && (v == V311 || v == V5):
		return v, level&levelBridge != 0
	case name == "MQIsdp", name == "MQTT":
		f.fail(UnsupportedVersion, "MQTT-3.1.2-2", "this broker speaks MQTT 3.1, 3.1.1 and 5, and the client asked for protocol level %d", level)
	default:
		f.fail(MalformedPacket, "MQTT-3.1.2-1", "the protocol's name is %.20q, not MQTT", name)
	}
	return 0, false
}

func (f *fields) connectFlags() uint8 {
	flags := f.uint8("flags")
	if f.version == V31 { // which gives these no meaning, and no value either [MQTT3.1 section 3.1]
		if flags &^= connectReserved; flags&connectWill == 0 {
			flags &^= connectWillQoS | connectWillRetain
		}
	}
	switch {
	case flags&connectReserved != 0:
		f.fail(MalformedPacket, "MQTT-3.1.2-3, MQTT5-3.1.2-3", "a CONNECT has its reserved flag set")
	case flags&connectWill == 0 && flags&connectWillQoS != 0:
		f.fail(MalformedPacket, "MQTT-3.1.2-13, MQTT5-3.1.2-11", "a CONNECT has a will's QoS but no will")
	case flags&connectWill == 0 && flags&connectWillRetain != 0:
		f.fail(MalformedPacket, "MQTT-3.1.2-15, MQTT5-3.1.2-13", "a CONNECT has a will's retain flag but no will")
	case flags&connectWillQoS == connectWillQoS:
		f.fail(MalformedPacket, "MQTT-3.1.2-14, MQTT5-3.1.2-12", "a will has QoS 3")
	case flags&(connectUser|connectPassword) == connectPassword && f.version != V5:
		f.fail(MalformedPacket, "MQTT-3.1.2-22", "a CONNECT has a password but no user name")
	}
	return flags
}

func (g *Greeting) set(p property) {
	switch p.id {
	case sessionExpiry:
		g.SessionExpiry = p.duration()
	case receiveMaximum:
		g.ReceiveMaximum = uint16(p.number)
	case maximumPacketSize:
		g.MaxPacket = min(p.number, MaxPacket)
	case topicAliasMaximum:
		g.AliasMaximum = uint16(p.number)
	case requestProblemInfo:
		g.Terse = p.number == 0
	case authMethod:
		g.AuthMethod = new(string(p.data))
	}
}

func (f *fields) will(flags uint8) *Will {
	w := &Will{QoS: flags & connectWillQoS >> 3, Retain: flags&connectWillRetain != 0}
	if f.version == V5 {
		w.Properties = bytes.Clone(f.messageProperties(1<<willDelay|1<<messageExpiry, func(p property) {
			if p.id == willDelay {
				w.Delay = p.duration()
			} else {
				w.Expiry = p.lifetime()
			}
		}))
	}
	w.Topic = f.text("will topic")
	if err := topic.CheckName(w.Topic); err != nil {
		f.fail(TopicNameInvalid, badTopic, "a will has an %v", err)
	}
	w.Payload = bytes.Clone(f.binary("will message"))
	return w
}
