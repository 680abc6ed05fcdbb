package mqttpacket

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// AppendConnect appends a CONNECT for a clean session, with no keep-alive, will or login.
func AppendConnect(dst []byte, clientID string) []byte {
	const level = 4
	body := appendText(append(appendText(nil, "MQTT"), level, connectClean, 0, 0), clientID)
	return append(appendHeader(dst, Connect, 0, len(body)), body...)
}

// AppendSubscribe appends a SUBSCRIBE that asks for all its filters at one QoS.
func AppendSubscribe(dst []byte, id uint16, qos uint8, filters ...string) []byte {
	body := binary.BigEndian.AppendUint16(nil, id)
	for _, filter := range filters {
		body = append(appendText(body, filter), qos)
	}
	return append(appendHeader(dst, Subscribe, flagQoS1, len(body)), body...)
}

// CheckGranted fails unless a packet is a PUBACK, a CONNACK that accepts, or a SUBACK
// that grants qos for every filter.
func CheckGranted(h Header, body []byte, qos uint8) error {
	switch {
	case h.Type == Puback && len(body) == 2:
	case h.Type == Connack && len(body) == 2 && body[1] == byte(Accepted):
	case h.Type == Suback && len(body) > 2 && !slices.ContainsFunc(body[2:], func(granted uint8) bool { return granted != qos }):
	default:
		return fmt.Errorf("a refusal or an unexpected packet: %v %.16x", h.Type, string(body))
	}
	return nil
}
