package mqttpacket

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// AppendConnect appends a CONNECT of MQTT 3.1.1 or 5 for a clean session, with no
// keep-alive, will or login.
func (v Version) AppendConnect(dst []byte, clientID string) []byte {
	body := append(appendText(nil, "MQTT"), byte(v), connectClean, 0, 0)
	return appendPacket(dst, Connect, 0, appendText(v.appendProperties(body, nil), clientID))
}

// AppendSubscribe appends a SUBSCRIBE that asks for all its filters at one QoS.
func (v Version) AppendSubscribe(dst []byte, id uint16, qos uint8, filters ...string) []byte {
	body := v.appendProperties(binary.BigEndian.AppendUint16(nil, id), nil)
	for _, filter := range filters {
		body = append(appendText(body, filter), qos)
	}
	return appendPacket(dst, Subscribe, flagQoS1, body)
}

// CheckGranted fails unless a packet is a PUBACK or a CONNACK that accepts, or a SUBACK
// that grants qos for every filter.
func CheckGranted(h Header, body []byte, qos uint8) error {
	switch {
	case h.Type == Puback && (len(body) == 2 || len(body) > 2 && !Code(body[2]).Failed()):
	case h.Type == Connack && len(body) >= 2 && Code(body[1]) == Success:
	case h.Type == Suback && grantsAll(h.fields(body), qos):
	default:
		return fmt.Errorf("a refusal or an unexpected packet: %v %.80q", h.Type, string(body))
	}
	return nil
}

func grantsAll(f fields, qos uint8) bool {
	f.packetID()
	f.properties(1<<reasonString|1<<userProperty, func(property) {})
	return len(f.rest) > 0 && !slices.ContainsFunc(f.rest, func(granted uint8) bool { return granted != qos })
}
