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

// A jsonMessage has either Payload or Base64, because JSON text cannot carry
// bytes that are not UTF-8.
type jsonMessage struct {
	Topic    string  `json:"topic"`
	Payload  *string `json:"payload,omitempty"`
	Base64   []byte  `json:"payload_base64,omitempty"`
	Retained bool    `json:"retained,omitempty"`
	Age      float64 `json:"age_seconds,omitempty"`
}

func newJSONFormat() messageFormat {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	return func(dst []byte, m client.Message) []byte {
		message := jsonMessage{Topic: m.Topic, Retained: m.Retained, Age: float64(m.Age.Milliseconds()) / 1000}
		if utf8.Valid(m.Payload) {
			message.Payload = new(string(m.Payload))
		} else {
			message.Base64 = m.Payload
		}
		encoded.Reset()
		_ = encoder.Encode(&message) // none of its fields can fail to encode
		return text.AppendEncoded(dst, encoded.Bytes())
	}
}
