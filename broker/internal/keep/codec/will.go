package codec

import (
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// Will is the will of a client that is connected, or that still has time to return.
type Will struct {
	User string
	route.Will
	KeepAlive time.Duration
}

// Append appends the stored form.
func (w Will) Append(dst []byte) []byte {
	dst = appendText(appendText(appendText(dst, w.User), w.Topic), w.Payload)
	dst = appendNumbers(dst, uint64(FlagsOf(queue.Entry{QoS: w.QoS, Marks: queue.Retained.If(w.Retain)})), milliseconds(w.KeepAlive))
	dst = appendNumberField(appendField(dst, propertiesTag, w.Properties), expiryTag, milliseconds(w.Expiry))
	return appendNumberField(appendNumberField(dst, delayTag, milliseconds(w.Delay)), willDueTag, uint64(w.Due))
}

// ParseWill reads what Append wrote.
func ParseWill(value []byte) (Will, error) {
	r := reader{rest: value}
	w := Will{User: r.text(), Will: route.Will{Topic: r.text(), Payload: slices.Clone(r.bytes())}}
	flags := r.flags().Entry(nil, nil)
	w.QoS, w.Retain, w.KeepAlive = flags.QoS, flags.Marks.Has(queue.Retained), r.duration()
	for t, field := range r.fields() {
		switch t {
		case propertiesTag:
			w.Properties = field.properties()
		case expiryTag:
			w.Expiry = field.duration()
		case delayTag:
			w.Delay = field.duration()
		case willDueTag:
			w.Due = route.Instant(field.number())
		default:
		}
	}
	return w, r.err
}
