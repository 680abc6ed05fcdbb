package mqtt

import (
	"cmp"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

// disconnect handles a DISCONNECT, and returns why the connection ends.
func (s *session) disconnect(h mqttpacket.Header, body []byte) error {
	farewell, err := mqttpacket.ParseDisconnect(h, body)
	switch expiry := farewell.SessionExpiry; {
	case err != nil:
		return err
	case expiry != nil && s.persistent:
		s.route.SetExpiry(*expiry)
	case expiry != nil && *expiry > 0:
		return s.peer.Version.Violation(mqttpacket.ProtocolError, "MQTT5 section 3.14.2.2.2", "a DISCONNECT sets a session expiry, and the CONNECT had none")
	}
	if farewell.Code == mqttpacket.Success { // the only code that leaves no will [MQTT-3.14.4-3, MQTT5-3.14.4-3]
		return route.Refuse(route.Goodbye, "the client sent DISCONNECT")
	}
	return route.Refuse(route.Dropped, "the client sent DISCONNECT with the code %#02x and the reason %.200q", uint8(farewell.Code), farewell.Reason)
}

// Farewell says why, as far as the client's version can. A client that has had no
// CONNACK gets one [MQTT-3.2.2-5], and never a DISCONNECT [MQTT5-3.14.0-1].
func (s *session) Farewell(why *route.Refusal, unanswered bool) (packet []byte) {
	code, welcomed := cmp.Or(s.violation, codeFor(why.Reason)), s.route != nil && !unanswered
	switch {
	case why.Reason == route.Goodbye, why.Reason == route.Dropped: // it has gone
	case welcomed && s.v5():
		packet = s.peer.AppendDisconnect(nil, code, why.Detail)
	case !welcomed && (s.v5() || s.rejectsInVersion3()):
		packet = s.peer.AppendRejection(nil, connackCode(code), why.Detail)
	}
	if !s.peer.Fits(len(packet)) {
		return nil
	}
	return packet
}

// rejectsInVersion3 reports that there is a CONNECT to answer. One that breaks the rules
// gets no CONNACK [MQTT-3.1.4-1], unless a return code says how [MQTT-3.1.2-2, MQTT-3.1.3-9].
func (s *session) rejectsInVersion3() bool {
	return s.violation == mqttpacket.UnsupportedVersion || s.violation == mqttpacket.ClientIDInvalid ||
		s.violation == 0 && s.peer.Version != 0
}

// codeFor returns the code of a DISCONNECT [MQTT5 section 3.14.2.1].
func codeFor(reason route.Reason) mqttpacket.Code {
	switch reason {
	case route.Protocol:
		return mqttpacket.ProtocolError
	case route.InvalidTopic:
		return mqttpacket.TopicNameInvalid
	case route.TooLarge:
		return mqttpacket.PacketTooLarge
	case route.Denied:
		return mqttpacket.NotAuthorized
	case route.Limit, route.TooSlow:
		return mqttpacket.QuotaExceeded
	case route.TakenOver, route.Replaced:
		return mqttpacket.SessionTakenOver // [MQTT5-3.1.4-3]
	case route.Timeout:
		return mqttpacket.KeepAliveTimeout
	case route.Shutdown:
		return mqttpacket.ServerShuttingDown
	case route.Unavailable:
		return mqttpacket.ServerBusy
	case route.Kicked:
		return mqttpacket.AdministrativeAction
	}
	return mqttpacket.ImplementationError
}

// connackCode replaces a code that a CONNACK may not have [MQTT5-3.2.2-8], and one
// that would not tell a client to try again later.
func connackCode(code mqttpacket.Code) mqttpacket.Code {
	switch code {
	case mqttpacket.ServerShuttingDown, mqttpacket.ServerBusy, mqttpacket.ImplementationError,
		mqttpacket.KeepAliveTimeout, mqttpacket.SessionTakenOver, mqttpacket.AdministrativeAction:
		return mqttpacket.ServerUnavailable
	}
	return code
}

// ackCode returns the code with which a PUBACK, a PUBREC or a SUBACK refuses
// [MQTT5-3.4.2-1, MQTT5-3.9.3-2]. Only the code for a bad topic differs between them.
func ackCode(reason route.Reason, badTopic mqttpacket.Code) mqttpacket.Code {
	switch reason {
	case route.InvalidTopic:
		return badTopic
	case route.Denied:
		return mqttpacket.NotAuthorized
	case route.Limit, route.TooLarge:
		return mqttpacket.QuotaExceeded
	}
	return mqttpacket.ImplementationError
}
