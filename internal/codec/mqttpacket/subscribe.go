package mqttpacket

import (
	"strings"

	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	optionQoS               = 3 << 0
	optionNoLocal           = 1 << 2
	optionRetainAsPublished = 1 << 3
	optionRetainHandling    = 3 << 4
	optionsReserved         = 3 << 6
)

// RetainHandling says when a SUBSCRIBE asks for retained messages.
type RetainHandling uint8

// The choices, with their numbers on the wire.
const (
	RetainedAlways RetainHandling = iota // [MQTT5-3.3.1-9]
	RetainedIfNew                        // [MQTT5-3.3.1-10]
	RetainedNever                        // [MQTT5-3.3.1-11]
)

// Filter is one entry of a SUBSCRIBE, or with only its text of an UNSUBSCRIBE.
type Filter struct {
	Text                       string
	QoS                        uint8
	NoLocal, RetainAsPublished bool
	RetainHandling             RetainHandling
	ID                         uint32 // the subscription identifier, or 0
}

// Shared reports that the filter is meant as a shared subscription, well formed or not.
func (f Filter) Shared() bool { return strings.HasPrefix(f.Text, topic.SharePrefix) }

// ParseFilters reads the body of a SUBSCRIBE or an UNSUBSCRIBE.
func ParseFilters(h Header, body []byte) (id uint16, filters []Filter, err error) {
	f := h.fields(body)
	id = f.packetID()
	allowed, clauses := propertySet(1<<userProperty), "MQTT-3.10.3-2, MQTT5-3.10.3-2"
	if h.Type == Subscribe {
		allowed, clauses = allowed|1<<subscriptionID, "MQTT-3.8.3-3, MQTT5-3.8.3-2"
	}
	var filter Filter
	f.properties(allowed, func(p property) {
		if p.id == subscriptionID {
			filter.ID = p.number
		}
	})
	if len(f.rest) == 0 {
		f.fail(ProtocolError, clauses, "the %v has no filter", h.Type)
	}
	for len(f.rest) > 0 {
		filter.Text = f.text("filter")
		if err := topic.CheckFilter(filter.Text); err != nil {
			f.fail(TopicFilterInvalid, badTopic, "a %v has an %v", h.Type, err)
		}
		if h.Type == Subscribe {
			f.options(&filter)
		}
		filters = append(filters, filter)
	}
	return id, filters, f.err
}

func (f *fields) options(filter *Filter) {
	options := f.uint8("QoS")
	if f.version == V31 { // which does not use the other bits [MQTT3.1 section 3.8]
		options &= optionQoS
	}
	filter.QoS, filter.RetainHandling = options&optionQoS, RetainHandling(options&optionRetainHandling>>4)
	filter.NoLocal, filter.RetainAsPublished = options&optionNoLocal != 0, options&optionRetainAsPublished != 0
	switch {
	case f.version != V5 && options > 2:
		f.fail(MalformedPacket, "MQTT-3-8.3-4", "a SUBSCRIBE asks for QoS %d", options)
	case options&optionsReserved != 0:
		f.fail(MalformedPacket, "MQTT5-3.8.3-5", "a SUBSCRIBE has reserved options set")
	case filter.QoS > 2:
		f.fail(ProtocolError, "MQTT5 section 3.8.3.1", "a SUBSCRIBE asks for QoS 3")
	case filter.RetainHandling > RetainedNever:
		f.fail(ProtocolError, "MQTT5 section 3.8.3.1", "a SUBSCRIBE asks for retain handling 3")
	case filter.NoLocal && filter.Shared():
		f.fail(ProtocolError, "MQTT5-3.8.3-4", "a shared subscription asks for no-local")
	}
}
