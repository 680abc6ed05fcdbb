package bridge

import (
	"fmt"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/text"
)

// refusal is an error in an MQTT broker's words.
type refusal mqttpacket.Outcome

var codeNames = map[mqttpacket.Code]string{
	mqttpacket.MalformedPacket:      "malformed packet",
	mqttpacket.ProtocolError:        "protocol error",
	mqttpacket.UnsupportedVersion:   "the broker does not speak MQTT 5",
	mqttpacket.ClientIDInvalid:      "the name is not a valid client id",
	mqttpacket.BadLogin:             "wrong user or password",
	mqttpacket.NotAuthorized:        "not authorized",
	mqttpacket.ServerUnavailable:    "unavailable",
	mqttpacket.ServerBusy:           "busy",
	mqttpacket.ServerShuttingDown:   "shutting down",
	mqttpacket.KeepAliveTimeout:     "timed out",
	mqttpacket.SessionTakenOver:     "taken over by another client of this name",
	mqttpacket.TopicFilterInvalid:   "invalid filter",
	mqttpacket.TopicNameInvalid:     "invalid topic",
	mqttpacket.PacketTooLarge:       "too large",
	mqttpacket.QuotaExceeded:        "limit reached",
	mqttpacket.AdministrativeAction: "kicked",
}

func (r refusal) Error() string {
	name, known := codeNames[r.Code]
	if !known {
		name = fmt.Sprintf("reason code %#02x", uint8(r.Code))
	}
	if r.Reason == "" {
		return name
	}
	return name + ": " + text.Escape(r.Reason)
}

// passing reports a state of the broker, such as a full disk, which is no fault of a packet.
func (r refusal) passing() bool {
	switch r.Code {
	case mqttpacket.ImplementationError, mqttpacket.ServerUnavailable, mqttpacket.ServerBusy, mqttpacket.ServerShuttingDown, mqttpacket.KeepAliveTimeout:
		return true
	}
	return false
}
