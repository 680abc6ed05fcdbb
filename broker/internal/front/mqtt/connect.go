package mqtt

import (
	"cmp"
	"time"

	"github.com/google/uuid"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/topic"
)

// connect handles a CONNECT. If it fails, Farewell answers.
func (s *session) connect(now time.Time, h mqttpacket.Header, body []byte) error {
	request, err := mqttpacket.ParseConnect(h, body)
	if s.peer = request.Peer; err != nil {
		return err
	}
	limits := s.conn.Limits()
	welcome := s.welcome(&request, limits)
	if err := s.checkGreeting(&request, welcome); err != nil {
		return err
	}
	hello := s.hello(&request, welcome)
	if s.route, err = s.conn.Connect(hello, hello.KeepAlive*3/2); err != nil { // [MQTT-3.1.2-24]
		if route.AsRefusal(err, route.Limit).Reason == route.Protocol {
			s.violation = mqttpacket.ClientIDInvalid // all that the router can hold against a valid CONNECT [MQTT-3.1.3-9]
		}
		return err
	}
	s.bridge, s.persistent = request.Bridge, hello.Persistent
	s.aliasRoom = uint8(min(request.AliasMaximum, maxAliases))
	s.window.open(request.ReceiveMaximum, limits)
	// Nothing may come before it [MQTT-3.2.0-1], and it says whether a session was kept [MQTT-3.2.2-2].
	welcome.SessionPresent = s.route.Present
	s.conn.ReplyFirst(s.peer.Version.AppendWelcome(nil, welcome))
	if s.options.ReplayRetained && s.route.Present {
		s.route.ReplayRetained(now)
	}
	return nil
}

// isBridgeState reports that a topic is where a Mosquitto bridge says whether it is up.
func isBridgeState(name string) bool { return topic.Match(route.BridgeState, name) }

func (s *session) welcome(request *mqttpacket.Greeting, limits route.Limits) mqttpacket.Welcome {
	welcome := mqttpacket.Welcome{ReceiveMaximum: receiveMaximum, AliasMaximum: maxAliases, MaxPacket: uint32(s.maxPublish)}
	if request.ClientID == "" {
		welcome.AssignedID = uuid.NewString() // [MQTT-3.1.3-6, MQTT5-3.2.2-16]
	}
	if request.SessionExpiry > limits.Absence {
		welcome.SessionExpiry = limits.Absence // [MQTT5 section 3.2.2.3.2]
	}
	if limit := s.options.MaxKeepAlive; s.v5() && (request.KeepAlive == 0 || request.KeepAlive > limit) {
		welcome.KeepAlive = limit // [MQTT5-3.2.2-21]
	}
	return welcome
}

func (s *session) checkGreeting(request *mqttpacket.Greeting, welcome mqttpacket.Welcome) error {
	switch v := request.Version; {
	case request.ClientID == "" && !request.Clean && !s.v5():
		return v.Violation(mqttpacket.ClientIDInvalid, "MQTT-3.1.3-8", "a persistent session needs a client id")
	case request.AuthMethod != nil:
		return v.Violation(mqttpacket.BadAuthMethod, "MQTT5-4.12.0-1",
			"the authentication method %.40q is unknown: log in with a password or a certificate", *request.AuthMethod)
	case s.v5() && !s.peer.Fits(len(v.AppendWelcome(nil, welcome))):
		return v.Violation(mqttpacket.PacketTooLarge, "MQTT5-3.1.2-24", "no CONNACK fits in the client's %d bytes", s.peer.MaxPacket)
	case request.Will != nil:
		return checkProperties(request.Will.Properties)
	}
	return nil
}

func (s *session) hello(request *mqttpacket.Greeting, welcome mqttpacket.Welcome) *route.Hello {
	hello := &route.Hello{
		Name:       request.ClientID + welcome.AssignedID, // takes over a connection of that name [MQTT-3.1.4-2]
		Login:      route.Login{User: request.User, Password: request.Password},
		Persistent: !request.Clean,
		KeepAlive:  cmp.Or(welcome.KeepAlive, request.KeepAlive),
	}
	if s.v5() { // which asks apart whether to resume a session [MQTT5-3.1.2-4] and whether to keep it [MQTT5-3.1.2-23]
		hello.Persistent, hello.Expiry = request.SessionExpiry > 0, request.SessionExpiry
		hello.Fresh, hello.Resume = request.Clean && hello.Persistent, !request.Clean && !hello.Persistent
	}
	if w := request.Will; w != nil {
		hello.Will = &route.Will{
			Topic: w.Topic, Payload: w.Payload, QoS: w.QoS, Retain: w.Retain,
			Properties: w.Properties, Expiry: w.Expiry, Delay: w.Delay,
		}
		// A bridge that may not report its state still carries its topics, as with Mosquitto.
		hello.OptionalWill = s.options.DropDenied || isBridgeState(w.Topic)
	}
	return hello
}
