package codec

import (
	"cmp"
	"slices"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// AppendOptions appends those of a filter. Replay is left out: it has had its effect.
func AppendOptions(dst []byte, o route.Options) []byte {
	dst = appendNumbers(dst, uint64(o.QoS), bit(o.Lossy))
	dst = appendNumberField(appendNumberField(dst, idTag, uint64(o.ID)), noLocalTag, bit(o.NoLocal))
	return appendNumberField(appendNumberField(dst, keepRetainTag, bit(o.KeepRetain)), sharedTag, bit(o.Shared))
}

// ParseOptions reads what AppendOptions wrote.
func ParseOptions(value []byte) (route.Options, error) {
	r := reader{rest: value}
	o := route.Options{QoS: uint8(r.number()), Lossy: r.optional() != 0}
	for t, field := range r.fields() {
		switch t {
		case idTag:
			o.ID = uint32(field.number())
		case noLocalTag:
			o.NoLocal = true
		case keepRetainTag:
			o.KeepRetain = true
		case sharedTag:
			o.Shared = true
		default:
		}
	}
	return o, r.err
}

// Span is a filter in the shared state, and the entries of the log that it applies
// to: after From, up to Until.
type Span struct {
	Filter string
	route.Options
	From, Until uint64
}

// AppendSpans appends all the filters of a session.
func AppendSpans(dst []byte, spans []Span) []byte {
	dst = appendNumbers(dst, uint64(len(spans)))
	for _, sp := range spans {
		dst = appendNumbers(appendText(dst, sp.Filter), uint64(sp.QoS), sp.From, sp.Until+1)
	}
	var options []byte
	if slices.ContainsFunc(spans, func(sp Span) bool { return sp.Options != route.Options{QoS: sp.QoS} }) {
		for _, sp := range spans {
			options = appendText(options, AppendOptions(nil, sp.Options))
		}
	}
	return appendField(dst, spanOptionsTag, options)
}

// ParseSpans reads what AppendSpans wrote.
func ParseSpans(value []byte) ([]Span, error) {
	r := reader{rest: value}
	spans := make([]Span, r.length())
	for i := range spans {
		spans[i] = Span{r.text(), route.Options{QoS: uint8(r.number())}, cmp.Or(r.number(), 1), r.number() - 1}
	}
	for t, field := range r.fields() {
		for i := 0; t == spanOptionsTag && i < len(spans) && field.err == nil; i++ {
			spans[i].Options, field.err = ParseOptions(field.bytes())
		}
	}
	return spans, r.err
}
