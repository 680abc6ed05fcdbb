package commands

import (
	"bytes"
	"encoding/json"
	"unicode/utf8"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/text"
)

// A messageFormat appends a message to dst as it is printed.
type messageFormat func(dst []byte, m client.Message) []byte

func appendPlain(dst []byte, m client.Message) []byte {
	dst = append(text.AppendEscaped(dst, []byte(m.Topic)), ' ')
	return append(text.AppendEscaped(dst, m.Payload), '\n')
}

func appendRaw(dst []byte, m client.Message) []byte {
	return append(dst, m.Payload...)
}

// A jsonMessage has bytes either as text or in base64, because JSON text cannot
// carry those that are not UTF-8.
type jsonMessage struct {
	Topic     string  `json:"topic"`
	Payload   *string `json:"payload,omitempty"`
	Base64    []byte  `json:"payload_base64,omitempty"`
	Retained  bool    `json:"retained,omitempty"`
	Age       float64 `json:"age_seconds,omitempty"`
	ExpiresIn float64 `json:"expires_in_seconds,omitempty"`
	*jsonProperties
}

type jsonProperties struct {
	UTF8              bool               `json:"utf8,omitempty"`
	ContentType       string             `json:"content_type,omitempty"`
	ResponseTopic     string             `json:"response_topic,omitempty"`
	Correlation       *string            `json:"correlation_data,omitempty"`
	CorrelationBase64 []byte             `json:"correlation_data_base64,omitempty"`
	User              []jsonUserProperty `json:"user_properties,omitempty"`
}

type jsonUserProperty struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

func newJSONFormat() messageFormat {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	return func(dst []byte, m client.Message) []byte {
		message := jsonMessage{Topic: m.Topic, Retained: m.Retained, Age: float64(m.Age.Milliseconds()) / 1000}
		message.Payload, message.Base64 = textOrBytes(m.Payload)
		if m.ExpiresIn > 0 {
			message.ExpiresIn = float64(max(m.ExpiresIn.Milliseconds(), 1)) / 1000
		}
		if m.Properties != nil {
			message.jsonProperties = newJSONProperties(m.Properties)
		}
		encoded.Reset()
		_ = encoder.Encode(&message) // none of its fields can fail to encode
		return text.AppendEncoded(dst, encoded.Bytes())
	}
}

func newJSONProperties(p *client.Properties) *jsonProperties {
	j := &jsonProperties{UTF8: p.UTF8, ContentType: p.ContentType, ResponseTopic: p.ResponseTopic}
	if p.CorrelationData != nil {
		j.Correlation, j.CorrelationBase64 = textOrBytes(p.CorrelationData)
	}
	for _, user := range p.User {
		j.User = append(j.User, jsonUserProperty(user))
	}
	return j
}

func textOrBytes(data []byte) (*string, []byte) {
	if utf8.Valid(data) {
		return new(string(data)), nil
	}
	return nil, data
}
