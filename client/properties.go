package client

import (
	"fmt"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/wire"
)

// Properties describe a message to its subscribers. They are MQTT 5's, and pass
// between its clients and native ones unchanged; other clients get the message
// without them. They may take 16 KiB, and count towards the broker's limit for a
// message. Their strings are UTF-8 with no NUL.
type Properties struct {
	// UTF8 says that the payload is text.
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

// Check reports what Publish would refuse, and contacts nobody.
func (p Properties) Check() error {
	_, err := p.encode()
	return err
}

func (p Properties) encode() ([]byte, error) {
	m := mqttpacket.MessageProperties{Text: p.UTF8, ContentType: p.ContentType, ResponseTopic: p.ResponseTopic, Correlation: p.CorrelationData}
	for _, user := range p.User {
		m.User = append(m.User, mqttpacket.UserProperty(user))
	}
	encoded := m.Append(nil)
	if len(encoded) > wire.MaxProperties {
		return nil, fmt.Errorf("%w: properties of %d bytes are over the limit of %d", ErrTooLarge, len(encoded), wire.MaxProperties)
	}
	if err := mqttpacket.CheckMessageProperties(encoded); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalidProperties, err)
	}
	return encoded, nil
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
