package mqttpacket

import (
	"encoding/binary"
	"math/bits"
	"time"
)

// Marks is what a PUBLISH says about its message in every version.
type Marks struct {
	ID          uint16 // 0 at QoS 0
	QoS         uint8
	Retain, Dup bool
}

// PublishProperties are those of a PUBLISH. A zero stands for one that it does not have.
type PublishProperties struct {
	Forwarded []byte // encoded MessageProperties
	Expiry    time.Duration
	Alias     uint16
	IDs       []uint32 // of the subscriptions that match; only a server sends them
}

// Message is a PUBLISH that was read. Its slices are parts of the packet.
type Message struct {
	Marks
	PublishProperties
	Topic, Payload []byte
}

// Parse reads the body of a PUBLISH, in which it may reorder the properties. The caller
// checks the topic, so that one it knows need not be checked again.
func (m *Message) Parse(h Header, body []byte) error {
	f := h.fields(body)
	m.parseHead(h, &f)
	switch m.Forwarded, m.Expiry, m.Alias = nil, 0, 0; {
	case h.version != V5:
	case len(f.rest) > 0 && f.rest[0] == 0: // most messages have no properties
		f.rest = f.rest[1:]
	default:
		m.parseProperties(&f)
	}
	m.Payload = f.rest
	return f.err
}

func (m *Message) parseHead(h Header, f *fields) {
	m.Marks = Marks{QoS: h.flags >> 1 & 3, Retain: h.flags&flagRetain != 0, Dup: h.flags&flagDup != 0}
	m.Topic = f.binary("topic")
	if m.QoS > 0 {
		m.ID = f.packetID()
	}
}

func (pp *PublishProperties) parseProperties(f *fields) {
	var zeroAlias, hasID bool
	pp.Forwarded = f.messageProperties(1<<messageExpiry|1<<topicAlias|1<<subscriptionID, func(p property) {
		switch p.id {
		case messageExpiry:
			pp.Expiry = p.lifetime()
		case topicAlias:
			pp.Alias, zeroAlias = uint16(p.number), p.number == 0
		case subscriptionID:
			hasID = true
		}
	})
	if zeroAlias {
		f.fail(TopicAliasInvalid, "MQTT5-3.3.2-8", "a PUBLISH has the topic alias 0")
	} else if hasID {
		f.fail(ProtocolError, "MQTT5-3.3.4-6", "a client's PUBLISH has a subscription identifier")
	}
}

func varintSize(n int) int { return (bits.Len(uint(n)|1) + 6) / 7 }

func (pp *PublishProperties) size() int {
	if pp == nil {
		return 0
	}
	size := len(pp.Forwarded)
	if pp.Expiry > 0 {
		size += 1 + 4
	}
	if pp.Alias > 0 {
		size += 1 + 2
	}
	for _, id := range pp.IDs {
		size += 1 + varintSize(int(id))
	}
	return size
}

func (pp *PublishProperties) append(dst []byte) []byte {
	dst = appendNumber(dst, messageExpiry, seconds(pp.Expiry))
	dst = appendNumber(dst, topicAlias, uint32(pp.Alias))
	for _, id := range pp.IDs {
		dst = appendNumber(dst, subscriptionID, id)
	}
	return append(dst, pp.Forwarded...)
}

// AppendPublishHead appends all of a PUBLISH but its payload. The properties may be
// nil, and MQTT 3 leaves them out. The caller checks that the whole is within MaxPacket.
func (v Version) AppendPublishHead(dst []byte, marks Marks, topic string, properties *PublishProperties, payloadSize int) []byte {
	flags, length, listSize := marks.QoS<<1, 2+len(topic)+payloadSize, 0
	if marks.Retain {
		flags |= flagRetain
	}
	if marks.Dup {
		flags |= flagDup
	}
	if marks.QoS > 0 {
		length += 2
	}
	if v == V5 {
		listSize = properties.size()
		length += varintSize(listSize) + listSize
	}
	dst = appendText(appendHeader(dst, Publish, flags, length), topic)
	if marks.QoS > 0 {
		dst = binary.BigEndian.AppendUint16(dst, marks.ID)
	}
	if v == V5 {
		dst = binary.AppendUvarint(dst, uint64(listSize))
	}
	if listSize > 0 {
		dst = properties.append(dst)
	}
	return dst
}
