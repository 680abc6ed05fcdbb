package mqttpacket

import (
	"encoding/binary"

	"github.com/pipit-iot/pipit/internal/topic"
)

// Refused stands in a SUBACK in place of a granted QoS.
const Refused = 0x80

// Filter is one entry of a SUBSCRIBE, or with no QoS of an UNSUBSCRIBE.
type Filter struct {
	Text string
	QoS  uint8
}

// ParseFilters reads the body of a SUBSCRIBE or an UNSUBSCRIBE.
func ParseFilters(h Header, body []byte) (id uint16, filters []Filter, err error) {
	f := fields{of: h.Type, rest: body}
	id = f.packetID()
	if len(f.rest) == 0 && h.Type == Subscribe {
		f.fail("MQTT-3.8.3-3", "a SUBSCRIBE has no filter")
	} else if len(f.rest) == 0 {
		f.fail("MQTT-3.10.3-2", "an UNSUBSCRIBE has no filter")
	}
	for len(f.rest) > 0 {
		filter := Filter{Text: f.text("filter")}
		if err := topic.CheckFilter(filter.Text); err != nil {
			f.fail("4.7", "a %v has an %v", h.Type, err)
		}
		if h.Type == Subscribe {
			filter.QoS = f.uint8("QoS")
		}
		if filter.QoS > 2 {
			f.fail("MQTT-3-8.3-4", "a SUBSCRIBE asks for QoS %d", filter.QoS)
		}
		filters = append(filters, filter)
	}
	return id, filters, f.err
}

// AppendSuback appends a SUBACK with a granted QoS, or Refused, for each filter.
func AppendSuback(dst []byte, id uint16, granted []byte) []byte {
	dst = appendHeader(dst, Suback, 0, 2+len(granted))
	return append(binary.BigEndian.AppendUint16(dst, id), granted...)
}
