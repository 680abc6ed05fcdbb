package client

import (
	"fmt"
	"unicode/utf8"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/wire"
)

// Properties describe a message to its subscribers. They are MQTT 5's, and pass
// between its clients and native ones unchanged; other clients get the message
// without them. They may take 16 KiB, and count towards the broker's limit for a
// message. Their strings are UTF-8 with no control character, such as a newline
// or a tab, and no Unicode non-character.
type Properties struct {
	// UTF8 says that the payload is text. One that is not is then refused, as a
	// subscriber may hang up on it.
	UTF8        bool
	ContentType string
	// ResponseTopic is where the publisher of a request wants the answer, and
	// CorrelationData is for that answer to repeat.
	ResponseTopic   string
	CorrelationData []byte
	// User holds the application's own. They keep their order, and a name may repeat.
	User []UserProperty
}

// UserProperty is a name and a value that mean nothing to the broker.
type UserProperty struct{ Name, Value string }

// Check reports what Publish would refuse with any payload, and contacts nobody.
func (p Properties) Check() error { return p.encode().err }

type encodedProperties struct {
	bytes []byte
	utf8  bool
	err   error
}

func (p Properties) encode() *encodedProperties {
	m := mqttpacket.MessageProperties{Text: p.UTF8, ContentType: p.ContentType, ResponseTopic: p.ResponseTopic, Correlation: p.CorrelationData}
	for _, user := range p.User {
		m.User = append(m.User, mqttpacket.UserProperty(user))
	}
	e := &encodedProperties{bytes: m.Append(nil), utf8: p.UTF8}
	if len(e.bytes) > wire.MaxProperties {
		e.err = fmt.Errorf("%w: properties of %d bytes are over the limit of %d", ErrTooLarge, len(e.bytes), wire.MaxProperties)
	} else if err := mqttpacket.CheckMessageProperties(e.bytes); err != nil {
		e.err = fmt.Errorf("%w: %w", ErrInvalidProperties, err)
	}
	return e
}

// with returns the bytes, if they can go with payload.
func (e *encodedProperties) with(payload []byte) ([]byte, error) {
	if e.utf8 && !utf8.Valid(payload) {
		return nil, fmt.Errorf("%w: the payload is marked as UTF-8, and is not", ErrInvalidProperties)
	}
	return e.bytes, e.err
}

func decodeProperties(encoded []byte) *Properties {
	if len(encoded) == 0 {
		return nil
	}
	m, _ := mqttpacket.ParseMessageProperties(encoded) // the endpoint has checked them
	p := &Properties{UTF8: m.Text, ContentType: m.ContentType, ResponseTopic: m.ResponseTopic, CorrelationData: m.Correlation}
	for _, user := range m.User {
		p.User = append(p.User, UserProperty(user))
	}
	return p
}
