package mqttpacket

import "time"

// AppendAck appends a PUBACK, PUBREC, PUBREL or PUBCOMP that reports success, which
// is the same in every version [MQTT5 section 3.4.2.1].
func AppendAck(dst []byte, t Type, id uint16) []byte {
	first := byte(t) << 4
	if t == Pubrel {
		first |= flagQoS1
	}
	return append(dst, first, 2, byte(id>>8), byte(id))
}

// ParseAck reads the body of a PUBACK, PUBREC, PUBREL or PUBCOMP.
func ParseAck(h Header, body []byte) (id uint16, code Code, err error) {
	f := h.fields(body)
	if id = f.packetID(); len(f.rest) == 0 {
		return id, Success, f.err
	}
	if code = Code(f.uint8("reason code")); len(f.rest) > 0 {
		f.properties(1<<reasonString|1<<userProperty, func(property) {})
	}
	return id, code, f.end(badForm)
}

// AppendPingresp appends a PINGRESP.
func AppendPingresp(dst []byte) []byte { return appendHeader(dst, Pingresp, 0, 0) }

// Farewell is a client's DISCONNECT.
type Farewell struct {
	Code          Code
	Reason        string
	SessionExpiry *time.Duration // nil leaves it as it is
}

// ParseDisconnect reads the body of a DISCONNECT, which may end before any of its
// fields [MQTT5 section 3.14.2].
func ParseDisconnect(h Header, body []byte) (d Farewell, err error) {
	f := h.fields(body)
	if len(f.rest) > 0 {
		d.Code = Code(f.uint8("reason code"))
	}
	if len(f.rest) > 0 {
		f.properties(1<<sessionExpiry|1<<reasonString|1<<serverReference|1<<userProperty, func(p property) {
			switch p.id {
			case sessionExpiry:
				d.SessionExpiry = new(p.duration())
			case reasonString:
				d.Reason = string(p.data)
			}
		})
	}
	return d, f.end(badForm)
}
