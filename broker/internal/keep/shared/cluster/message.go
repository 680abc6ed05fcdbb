package cluster

import (
	"encoding/base64"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

const (
	qosHeader        = "Pipit-Qos"
	madeHeader       = "Pipit-Made" // Unix milliseconds
	expiresHeader    = "Pipit-Expires"
	propertiesHeader = "Pipit-Properties" // as MQTT 5 has them, in base64
	retainHeader     = "Pipit-Retain"
	exceptHeader     = "Pipit-Unless"
	originHeader     = "Pipit-Origin"
	userHeader       = "Pipit-User"

	// longestTTL keeps clear of the end of NATS's clock.
	longestTTL = 10 * 365 * 24 * time.Hour
)

func describe(write *nats.Msg, m *shared.Message) *nats.Msg {
	write.Header.Set(qosHeader, strconv.Itoa(int(m.QoS)))
	write.Header.Set(madeHeader, strconv.FormatInt(m.Made.UnixMilli(), 10))
	if !m.Expires.IsZero() {
		write.Header.Set(expiresHeader, strconv.FormatInt(m.Expires.UnixMilli(), 10))
	}
	if len(m.Properties) > 0 {
		write.Header.Set(propertiesHeader, base64.StdEncoding.EncodeToString(m.Properties))
	}
	return write
}

// encode overwrites write, so that a whole batch can share one map of headers.
func (s subjects) encode(write *nats.Msg, m *shared.Message) *nats.Msg {
	clear(write.Header)
	write.Subject, write.Data = s.messages()+subjectOf(m.Topic), m.Payload
	if describe(write, m); len(m.Except) > 0 {
		others := make([]string, len(m.Except))
		for i, name := range m.Except {
			others[i] = subjectOf(name)
		}
		write.Header.Set(exceptHeader, strings.Join(others, " "))
	}
	if m.Retain {
		write.Header.Set(retainHeader, "1")
	}
	if m.Origin != 0 {
		write.Header.Set(originHeader, strconv.FormatUint(m.Origin, 16))
	}
	return write
}

// encodeRetained has NATS delete a message a little after it has expired.
func (s subjects) encodeRetained(m *shared.Message) *nats.Msg {
	write := describe(keyed(s.retained()+subjectOf(m.Topic), m.Payload), m)
	write.Header.Set(userHeader, token(m.User))
	if left := time.Until(m.Expires); !m.Expires.IsZero() && len(m.Payload) > 0 && left < longestTTL {
		write.Header.Set(jetstream.MsgTTLHeader, (max(left, 0) + 2*time.Second).Truncate(time.Second).String())
	}
	return write
}

// decode returns the message in an entry under prefix. A plain NATS client may have
// published it, so a header that is missing or makes no sense is passed over.
func decode(e *entry, prefix string) (m shared.Message, ok bool) {
	subject, ok := strings.CutPrefix(e.subject, prefix)
	if !ok {
		return m, false
	}
	m = shared.Message{Seq: e.seq, Payload: e.value, QoS: 1, Made: e.stored}
	for key := range e.header {
		decodeHeader(&m, key, e.header.Get(key))
	}
	m.Topic, ok = topicOf(subject)
	return m, ok
}

func decodeHeader(m *shared.Message, key, value string) {
	switch key {
	case qosHeader:
		if qos, err := strconv.ParseUint(value, 10, 8); err == nil && qos <= 2 {
			m.QoS = uint8(qos)
		}
	case madeHeader:
		decodeTime(&m.Made, value)
	case expiresHeader:
		decodeTime(&m.Expires, value)
	case propertiesHeader:
		// Fronts pass them on unread, so wrong ones would end their subscribers' connections.
		if properties, err := base64.StdEncoding.DecodeString(value); err == nil && mqttpacket.CheckMessageProperties(properties) == nil {
			m.Properties = properties
		}
	case retainHeader:
		m.Retain = true
	case originHeader:
		m.Origin, _ = strconv.ParseUint(value, 16, 64)
	case userHeader:
		m.User, _ = untoken(value)
	case exceptHeader:
		for other := range strings.FieldsSeq(value) {
			if name, ok := topicOf(other); ok {
				m.Except = append(m.Except, name)
			}
		}
	}
}

func decodeTime(t *time.Time, value string) {
	if milliseconds, err := strconv.ParseUint(value, 10, 44); err == nil {
		*t = time.UnixMilli(int64(milliseconds))
	}
}
