package mqttpacket

import "encoding/binary"

// Marks is what a PUBLISH says about its message.
type Marks struct {
	ID          uint16 // 0 at QoS 0
	QoS         uint8
	Retain, Dup bool
}

// ParsePublish reads the body of a PUBLISH, and returns parts of it. The caller
// checks the topic, so that one it knows need not be checked again.
func ParsePublish(h Header, body []byte) (marks Marks, topic, payload []byte, err error) {
	f := fields{of: Publish, rest: body}
	marks = Marks{QoS: h.flags >> 1 & 3, Retain: h.flags&flagRetain != 0, Dup: h.flags&flagDup != 0}
	topic = f.binary("topic")
	if marks.QoS > 0 {
		marks.ID = f.packetID()
	}
	return marks, topic, f.rest, f.err
}

// PublishLength is the length of a PUBLISH's body. It may exceed MaxLength.
func PublishLength(qos uint8, topicSize, payloadSize int) int {
	if qos == 0 {
		return 2 + topicSize + payloadSize
	}
	return 4 + topicSize + payloadSize
}

// AppendPublishHead appends all of a PUBLISH but its payload.
func AppendPublishHead(dst []byte, marks Marks, topic string, payloadSize int) []byte {
	flags := marks.QoS << 1
	if marks.Retain {
		flags |= flagRetain
	}
	if marks.Dup {
		flags |= flagDup
	}
	dst = appendHeader(dst, Publish, flags, PublishLength(marks.QoS, len(topic), payloadSize))
	dst = appendText(dst, topic)
	if marks.QoS > 0 {
		dst = binary.BigEndian.AppendUint16(dst, marks.ID)
	}
	return dst
}
