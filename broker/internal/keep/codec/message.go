package codec

import (
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// Message is a message outside the router.
type Message struct {
	Made    route.Instant
	QoS     uint8
	Topic   string
	Payload []byte
}

// MessageOf shares m's payload.
func MessageOf(m *queue.Message) Message { return Message{m.Made, m.QoS, m.Topic.Name, m.Payload()} }

// Load returns a copy in the router, which the caller holds.
func (m Message) Load(r *route.Core, at queue.Position) *queue.Message {
	loaded := r.Pool.New(r.Topics.Intern(m.Topic), m.Payload, 0, m.QoS, m.Made)
	loaded.Position = at
	return loaded
}

// Cost is what m counts against a backlog's limit.
func (m Message) Cost() int { return queue.Cost(m.Topic, m.Payload) }

// Append appends the stored form.
func (m Message) Append(dst []byte) []byte {
	return appendText(appendText(appendNumbers(dst, uint64(m.Made), uint64(m.QoS)), m.Topic), m.Payload)
}

func (r *reader) message() Message {
	return Message{route.Instant(r.number()), uint8(r.number()), r.text(), slices.Clone(r.bytes())}
}

// ParseMessage reads what Append wrote.
func ParseMessage(value []byte) (Message, error) {
	r := reader{rest: value}
	return r.message(), r.err
}

// Recipient is a persistent session that is owed a message, and how.
type Recipient struct {
	ID    uint64
	Flags Flags
}

// Entry is a message in a data folder's log, which holds it once for all its recipients.
type Entry struct {
	Recipients []Recipient
	Message
}

// Append appends the stored form.
func (e Entry) Append(dst []byte) []byte {
	dst = slices.Grow(dst, 24+len(e.Topic)+len(e.Payload)+11*len(e.Recipients))
	dst = appendNumbers(dst, uint64(len(e.Recipients)))
	for _, to := range e.Recipients {
		dst = appendNumbers(dst, to.ID, uint64(to.Flags))
	}
	return e.Message.Append(dst)
}

// ParseEntry reads what Append wrote.
func ParseEntry(value []byte) (Entry, error) {
	r := reader{rest: value}
	recipients := make([]Recipient, r.length())
	for i := range recipients {
		recipients[i] = Recipient{r.number(), r.flags()}
	}
	return Entry{recipients, r.message()}, r.err
}

// Direct is a message in the shared state that is for one session alone.
type Direct struct {
	Key uint64
	queue.Position
	Flags Flags
	Message
}

// Append appends the stored form.
func (d Direct) Append(dst []byte) []byte {
	return d.Message.Append(appendNumbers(dst, d.Key, d.Seq, d.Direct, uint64(d.Flags)))
}

// ParseDirect reads what Append wrote.
func ParseDirect(value []byte) (Direct, error) {
	r := reader{rest: value}
	return Direct{r.number(), queue.Position{Seq: r.number(), Direct: r.number()}, r.flags(), r.message()}, r.err
}

// Will is the will of a connected client.
type Will struct {
	User string
	route.Will
	KeepAlive time.Duration
}

// Append appends the stored form.
func (w Will) Append(dst []byte) []byte {
	dst = appendText(appendText(appendText(dst, w.User), w.Topic), w.Payload)
	return appendNumbers(dst, uint64(NewFlags(w.QoS, w.Retain)), uint64(w.KeepAlive.Milliseconds()))
}

// ParseWill reads what Append wrote.
func ParseWill(value []byte) (Will, error) {
	r := reader{rest: value}
	w := Will{User: r.text(), Will: route.Will{Topic: r.text(), Payload: slices.Clone(r.bytes())}}
	flags := r.flags()
	w.QoS, w.Retain, w.KeepAlive = flags.QoS(), flags.Retain(), time.Duration(r.number())*time.Millisecond
	return w, r.err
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
