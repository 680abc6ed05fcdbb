package codec

import (
	"cmp"
	"slices"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// Message is a message outside the router.
type Message struct {
	Made    route.Instant
	QoS     uint8
	Topic   string
	Payload []byte
	queue.Extras
	User string // who published it, if it is retained
}

// MessageOf shares m's memory.
func MessageOf(m *queue.Message) Message {
	return Message{Made: m.Made, QoS: m.QoS, Topic: m.Topic.Name, Payload: m.Payload(), Extras: m.Extras()}
}

// Load returns a copy in the router, which the caller holds.
func (m Message) Load(r *route.Core, at queue.Position) *queue.Message {
	loaded := r.Pool.NewWith(r.Topics.Intern(m.Topic), m.Payload, 0, m.QoS, m.Made, m.Extras)
	loaded.Position = at
	return loaded
}

// Size is that of the payload and the properties.
func (m Message) Size() int { return len(m.Payload) + len(m.Properties) }

// Cost is what m counts against a backlog's limit.
func (m Message) Cost() int { return queue.Cost(m.Topic, m.Size()) }

// Append appends the stored form.
func (m Message) Append(dst []byte) []byte {
	dst = appendText(appendText(appendNumbers(dst, uint64(m.Made), uint64(m.QoS)), m.Topic), m.Payload)
	dst = appendNumberField(appendField(dst, propertiesTag, m.Properties), expiresTag, uint64(m.Expires))
	return appendField(dst, userTag, m.User)
}

// message reads the rest of a record, and returns apart the field of its recipients' ids.
func (r *reader) message() (m Message, ids reader) {
	m = Message{Made: route.Instant(r.number()), QoS: uint8(r.number()), Topic: r.text(), Payload: slices.Clone(r.bytes())}
	for t, field := range r.fields() {
		switch t {
		case propertiesTag:
			m.Properties = field.properties()
		case expiresTag:
			m.Expires = route.Instant(field.number())
		case userTag:
			m.User = string(field.rest)
		case idsTag:
			ids = *field
		default:
		}
	}
	return m, ids
}

func (r *reader) properties() []byte {
	if len(r.rest) > route.MaxProperties {
		r.rest, r.err = nil, ErrDamaged
	}
	return slices.Clone(r.rest)
}

// ParseMessage reads what Append wrote.
func ParseMessage(value []byte) (Message, error) {
	r := reader{rest: value}
	m, _ := r.message()
	return m, r.err
}

// Recipient is a persistent session that is owed a message, and how.
type Recipient struct {
	ID    uint64
	Flags Flags
	IDs   *match.IDs
}

// Entry is a message in a data folder's log, which holds it once for all its recipients.
type Entry struct {
	Recipients []Recipient
	Message
}

// Append appends the stored form.
func (e Entry) Append(dst []byte) []byte {
	dst = slices.Grow(dst, 24+len(e.Topic)+e.Size()+11*len(e.Recipients))
	dst = appendNumbers(dst, uint64(len(e.Recipients)))
	for _, to := range e.Recipients {
		dst = appendNumbers(dst, to.ID, uint64(to.Flags))
	}
	var ids []byte
	if slices.ContainsFunc(e.Recipients, func(to Recipient) bool { return to.IDs != nil }) {
		for _, to := range e.Recipients {
			ids = appendIDs(ids, to.IDs)
		}
	}
	return appendField(e.Message.Append(dst), idsTag, ids)
}

// ParseEntry reads what Append wrote.
func ParseEntry(value []byte) (Entry, error) {
	r := reader{rest: value}
	recipients := make([]Recipient, r.length())
	for i := range recipients {
		recipients[i] = Recipient{ID: r.number(), Flags: r.flags()}
	}
	m, ids := r.message()
	for i := 0; i < len(recipients) && len(ids.rest) > 0; i++ {
		recipients[i].IDs = ids.ids()
	}
	return Entry{recipients, m}, cmp.Or(r.err, ids.err)
}

// Direct is a message in the shared state that is for one session alone.
type Direct struct {
	Key uint64
	queue.Position
	Flags Flags
	IDs   *match.IDs
	Message
}

// Append appends the stored form.
func (d Direct) Append(dst []byte) []byte {
	dst = d.Message.Append(appendNumbers(dst, d.Key, d.Seq, d.Direct, uint64(d.Flags)))
	if d.IDs == nil {
		return dst
	}
	return appendField(dst, idsTag, appendIDs(nil, d.IDs))
}

// ParseDirect reads what Append wrote.
func ParseDirect(value []byte) (Direct, error) {
	r := reader{rest: value}
	d := Direct{Key: r.number(), Position: queue.Position{Seq: r.number(), Direct: r.number()}, Flags: r.flags()}
	var ids reader
	if d.Message, ids = r.message(); len(ids.rest) > 0 {
		d.IDs = ids.ids()
	}
	return d, cmp.Or(r.err, ids.err)
}

// AppendClock appends when a data folder was last written, and the last entry of its log.
func AppendClock(dst []byte, now route.Instant, lastSeq uint64) []byte {
	return appendNumbers(dst, uint64(now), lastSeq)
}

// ParseClock reads what AppendClock wrote.
func ParseClock(value []byte) (lastWrite route.Instant, lastSeq uint64, err error) {
	r := reader{rest: value}
	return route.Instant(r.number()), r.number(), r.err
}
