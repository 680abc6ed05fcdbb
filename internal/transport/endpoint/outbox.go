package endpoint

import (
	"cmp"
	"container/list"
	"errors"
	"time"

	"github.com/pipit-iot/pipit/internal/bufpool"
	"github.com/pipit-iot/pipit/internal/ring"
	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	messageOverhead = 64
	slabSize        = 16 << 10
	spareBytes      = 4 << 20
	keptTopics      = 32 << 10
)

// Outgoing is a message to publish. The endpoint copies its bytes.
type Outgoing struct {
	Topic   string
	Payload []byte
	Retain  bool
	Age     time.Duration
	// Properties have been checked, and are within wire.MaxProperties.
	Properties []byte
	Expiry     time.Duration // the age at which it is dropped, or 0
}

// Call is the outcome of something that the broker must answer.
type Call struct {
	// Done is closed once the other fields are set.
	Done   chan struct{}
	Err    error
	Topics []Topic

	serial    uint64
	unsent    *list.Element // of a request
	withdrawn bool
}

// NewCall returns a call that is not done.
func NewCall() *Call { return &Call{Done: make(chan struct{})} }

func (c *Call) finish(err error) {
	c.Err = err
	close(c.Done)
}

// outTopic is a name that messages wait under, and its id if one is known.
type outTopic struct {
	name string
	// id, or else a request for it, exists if generation is the outbox's.
	generation uint64
	id         uint64
	err        error
}

type queued struct {
	topic      *outTopic     // nil once it has failed or was withdrawn
	data       []byte        // the properties, and then the payload
	made       time.Duration // since the endpoint's epoch
	expiry     time.Duration
	call       *Call
	properties uint16 // their length
	retain     bool
}

// slab holds the payloads of messages up to a serial, and is then reused.
type slab struct {
	bytes []byte
	last  uint64
}

// outbox holds messages until they are acknowledged. A message's serial is its
// place among all that were ever queued, so it is the same in every session.
type outbox struct {
	messages ring.Ring[queued] // the first has the serial acked+1
	acked    uint64
	sent     uint64 // in this session
	everSent uint64
	scanned  uint64 // topics have been asked for up to here
	bytes    int
	failure  error // the first of a message that has no call

	slabs ring.Ring[slab]
	spare bufpool.Pool

	topics     map[string]*outTopic
	lastTopic  *outTopic
	generation uint64
}

func (o *outbox) last() uint64 { return o.acked + uint64(o.messages.Len()) }

func (o *outbox) at(serial uint64) *queued { return o.messages.At(int(serial - o.acked - 1)) }

// HasRoom reports whether Enqueue may be called.
func (e *Endpoint) HasRoom() bool { return e.outbox.bytes < e.queueBytes }

// HasMuchRoom reports that it is worth waking a caller who waits for room.
func (e *Endpoint) HasMuchRoom() bool { return e.outbox.bytes < e.queueBytes*3/4 }

// HasUnsent reports that a message waits for its first packet, or for its next.
func (e *Endpoint) HasUnsent() bool { return e.outbox.sent < e.outbox.last() }

// Enqueue queues a message, now after the epoch. Its outcome goes to call, or if
// that is nil, to TakeFailure.
func (e *Endpoint) Enqueue(now time.Duration, m *Outgoing, call *Call) error {
	o := &e.outbox
	if err := e.usable(); err != nil {
		return err
	}
	if o.lastTopic == nil || o.lastTopic.name != m.Topic {
		t, err := o.topicNamed(m.Topic)
		if err != nil {
			return err
		}
		o.lastTopic = t
	}
	size := len(m.Properties) + len(m.Payload)
	if err := e.checkSize(size); err != nil {
		return err
	}
	// It is checked again when it leaves, but whoever only enqueues would hear of that late.
	if needed := messageNeeds(len(m.Properties) > 0, m.Expiry != 0); needed != 0 && e.Established() {
		if err := e.require(needed); err != nil {
			return err
		}
	}
	serial := o.last() + 1
	if call != nil {
		call.serial = serial
	}
	q := o.messages.Add()
	q.topic, q.data, q.made, q.call, q.retain = o.lastTopic, o.keep(m, size, serial), now-max(m.Age, 0), call, m.Retain
	q.properties, q.expiry = uint16(len(m.Properties)), m.Expiry
	o.bytes += size + messageOverhead
	return nil
}

func (e *Endpoint) usable() error {
	if e.err == nil && e.goodbye.wanted {
		return cmp.Or(e.goodbye.cause, ErrClosed)
	}
	return e.err
}

func (o *outbox) topicNamed(name string) (*outTopic, error) {
	t := o.topics[name]
	if t != nil {
		return t, nil
	}
	if err := checkPath(name, topic.CheckName); err != nil {
		return nil, err
	}
	if o.topics == nil || len(o.topics) == keptTopics {
		o.topics = map[string]*outTopic{}
	}
	t = &outTopic{name: name}
	o.topics[name] = t
	return t, nil
}

func (o *outbox) keep(m *Outgoing, size int, serial uint64) []byte {
	if n := o.slabs.Len(); n == 0 || len(o.slabs.At(n-1).bytes)+size > cap(o.slabs.At(n-1).bytes) {
		o.slabs.Push(slab{bytes: o.spare.Get(max(size, slabSize))})
	}
	s := o.slabs.At(o.slabs.Len() - 1)
	start := len(s.bytes)
	if len(m.Properties) > 0 {
		s.bytes = append(s.bytes, m.Properties...)
	}
	s.bytes, s.last = append(s.bytes, m.Payload...), serial
	return s.bytes[start:]
}

// acknowledge removes the messages up to serial, and the failed ones after them.
func (o *outbox) acknowledge(serial uint64) {
	count := 0
	for ; count < o.messages.Len() && (o.acked < serial || o.messages.At(count).topic == nil); count++ {
		m := o.messages.At(count)
		o.acked++
		o.bytes -= len(m.data) + messageOverhead
		if m.call != nil {
			m.call.finish(nil)
		}
	}
	o.messages.Drop(count)
	o.sent, o.scanned = max(o.sent, o.acked), max(o.scanned, o.acked)
	for o.slabs.Len() > 0 && o.slabs.At(0).last <= o.acked {
		o.spare.Put(o.slabs.Pop().bytes, spareBytes)
	}
}

// refuse fails one message. It keeps its place, so that no serial changes.
func (o *outbox) refuse(serial uint64, err error) {
	if serial <= o.acked || serial > o.last() || o.at(serial).topic == nil {
		return
	}
	m := o.at(serial)
	if m.call != nil {
		m.call.finish(err)
	} else if o.failure == nil || errors.Is(o.failure, ErrExpired) { // which was chosen, and must hide no other
		o.failure = err
	}
	m.topic, m.call = nil, nil
}

// fail refuses all messages up to serial.
func (o *outbox) fail(serial uint64, err error) {
	for s := o.acked + 1; s <= serial; s++ {
		o.refuse(s, err)
	}
	o.acknowledge(0)
}

// restart prepares to send again all that a new session has not accepted.
func (o *outbox) restart(accepted uint64) {
	o.sent, o.scanned = 0, 0
	o.generation++
	o.acknowledge(min(accepted, o.everSent))
	for serial := o.acked + 1; serial <= o.everSent; serial++ {
		if call := o.at(serial).call; call != nil && call.withdrawn {
			o.refuse(serial, ErrClosed)
		}
	}
	o.acknowledge(0)
}

// Withdraw takes back a call that its caller no longer waits for. One that the
// broker may have seen goes on in this session, but is not sent in the next.
func (e *Endpoint) Withdraw(call *Call) {
	o := &e.outbox
	if call.withdrawn = true; call.serial == 0 {
		e.requests.unsent.Remove(call.unsent) // which does nothing once it has left
	} else if call.serial > o.everSent {
		o.refuse(call.serial, ErrClosed)
		o.acknowledge(0)
	}
}

// Queued is the serial of the last message that was queued.
func (e *Endpoint) Queued() uint64 { return e.outbox.last() }

// Settled is the serial up to which all messages were acknowledged or have failed.
func (e *Endpoint) Settled() uint64 { return e.outbox.acked }

// TakeFailure returns the first failure of a message with no call, and forgets it.
func (e *Endpoint) TakeFailure() error {
	err := e.outbox.failure
	e.outbox.failure = nil
	return err
}
