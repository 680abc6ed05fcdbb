package mqttpacket

import "bytes"

// MessageProperties are those that a broker passes from a publisher to its subscribers.
// Their encoding is MQTT 5's, with no length before it.
type MessageProperties struct {
	Text          bool // the payload is said to be UTF-8
	ContentType   string
	ResponseTopic string
	Correlation   []byte // nil for none
	User          []UserProperty
}

// UserProperty is a pair of strings. A name may repeat, and the order counts.
type UserProperty struct{ Name, Value string }

// Append appends the encoding, which is empty for the zero value. It checks nothing:
// the caller keeps the whole under 64 KiB, and CheckMessageProperties finds any other fault.
func (m MessageProperties) Append(dst []byte) []byte {
	if m.Text {
		dst = appendNumber(dst, payloadFormat, 1)
	}
	dst = appendString(dst, contentType, m.ContentType)
	dst = appendString(dst, responseTopic, m.ResponseTopic)
	if m.Correlation != nil {
		dst = appendText(append(dst, byte(correlationData)), string(m.Correlation))
	}
	for _, user := range m.User {
		dst = appendText(appendText(append(dst, byte(userProperty)), user.Name), user.Value)
	}
	return dst
}

// ParseMessageProperties reads what Append wrote. The result shares no memory with data.
func ParseMessageProperties(data []byte) (MessageProperties, error) {
	var m MessageProperties
	f := fields{version: V5, of: Publish, rest: data}
	for seen := propertySet(0); len(f.rest) > 0; {
		switch p := f.property(forwarded, &seen); p.id {
		case payloadFormat:
			m.Text = p.number == 1
		case contentType:
			m.ContentType = string(p.data)
		case responseTopic:
			m.ResponseTopic = string(p.data)
		case correlationData:
			m.Correlation = bytes.Clone(p.data)
		case userProperty:
			m.User = append(m.User, UserProperty{string(p.data), string(p.pair)})
		}
	}
	if f.err != nil {
		return MessageProperties{}, f.err
	}
	return m, nil
}

// CheckMessageProperties returns the error of ParseMessageProperties. Valid data costs no allocation.
func CheckMessageProperties(data []byte) error {
	f := fields{version: V5, of: Publish, rest: data}
	for seen := propertySet(0); len(f.rest) > 0; {
		f.property(forwarded, &seen)
	}
	return f.err
}
