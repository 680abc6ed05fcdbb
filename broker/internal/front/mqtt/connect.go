package mqtt

import (
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

func (s *session) connect(now time.Time, body []byte) error {
	request, err := mqttpacket.ParseConnect(body)
	switch {
	case errors.Is(err, mqttpacket.ErrVersion):
		return s.refuse(mqttpacket.BadVersion, err)
	case err != nil:
		return err // with no CONNACK [MQTT-3.1.4-1]
	case request.ClientID == "" && !request.Clean:
		return s.refuse(mqttpacket.BadClientID, mqttpacket.Violation("MQTT-3.1.3-8", "a persistent session needs a client id"))
	case request.ClientID == "":
		request.ClientID = uuid.NewString() // [MQTT-3.1.3-6]
	}
	hello := &route.Hello{
		Name:       request.ClientID, // takes over a connection of that name [MQTT-3.1.4-2]
		Login:      route.Login{User: request.User, Password: request.Password},
		Persistent: !request.Clean,
		KeepAlive:  time.Duration(request.KeepAlive) * time.Second,
	}
	if w := request.Will; w != nil {
		hello.Will = &route.Will{Topic: w.Topic, Payload: w.Payload, QoS: w.QoS, Retain: w.Retain}
	}
	if s.route, err = s.conn.Connect(hello, hello.KeepAlive*3/2); err != nil { // [MQTT-3.1.2-24]
		return s.refuse(verdictOn(err), err)
	}
	// Nothing may come before it [MQTT-3.2.0-1], and it says whether a session was kept [MQTT-3.2.2-2].
	s.conn.ReplyFirst(mqttpacket.AppendConnack(nil, mqttpacket.Accepted, s.route.Present && !request.Legacy))
	if s.options.ReplayRetained && s.route.Present {
		s.route.ReplayRetained(now)
	}
	return nil
}

// refuse answers, and returns the error that ends the connection [MQTT-3.2.2-5].
func (s *session) refuse(verdict mqttpacket.Verdict, err error) error {
	s.conn.Reply(mqttpacket.AppendConnack(nil, verdict, false)) // [MQTT-3.2.2-4]
	return err
}

func verdictOn(err error) mqttpacket.Verdict {
	switch route.AsRefusal(err, route.Limit).Reason {
	case route.Denied:
		return mqttpacket.NotAuthorized
	case route.Protocol: // all that the router can hold against a valid CONNECT is its name
		return mqttpacket.BadClientID // [MQTT-3.1.3-9]
	}
	return mqttpacket.Unavailable
}
