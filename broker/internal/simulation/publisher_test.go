package simulation

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

const (
	dataPrefix = "data/"
	labelSize  = 4
	// roundingError is what an expiry may lose on its way, being counted in milliseconds.
	roundingError = 5 * time.Millisecond
)

var channels = []string{"a", "b"}

// A message is the truth about one that was published.
type message struct {
	id         int // counts all publishers' messages in the order of queueing
	run        *publisherRun
	topic      string
	size       int
	retained   bool
	properties []byte
	expiry     time.Duration
	queuedAt   time.Duration
	call       *endpoint.Call
	acked      bool
	// restarts counts the broker's ends that found it unacknowledged.
	restarts int
}

func (m *message) String() string {
	return fmt.Sprintf("message %d on %s (%d bytes, queued at %v)", m.id, m.topic, m.size, m.queuedAt)
}

// expiredBy reports that a broker or a client may have dropped the message by then.
func (m *message) expiredBy(then time.Duration) bool {
	return m.expiry > 0 && then >= m.queuedAt+m.expiry-roundingError
}

// appendPayload appends the id, and then bytes that differ by message and by place.
func (m *message) appendPayload(dst []byte) []byte {
	end := len(dst) + m.size
	dst = binary.BigEndian.AppendUint32(dst, uint32(m.id))
	for word := uint64(m.id); len(dst) < end; {
		word = word*6364136223846793005 + 1442695040888963407
		dst = binary.BigEndian.AppendUint64(dst, word)
	}
	return dst[:end]
}

// A publisherRun is what order is promised within.
type publisherRun struct {
	persistent bool
	messages   []*message
	settled    int
}

// A publisher sends bursts of messages, and notes what became of each.
type publisher struct {
	*host
	run     *publisherRun
	noLocal bool // it subscribes to its own topics, and must get nothing
}

func (w *world) addPublisher(name string) *publisher {
	p := &publisher{noLocal: w.oneIn(4)}
	p.host = w.addHost(name, w.trafficFaults(), p)
	w.repeat(func() time.Duration { return w.upTo(600 * time.Millisecond) }, func() bool {
		for range 1 + w.IntN(6) {
			if !w.calm && p.running() && p.endpoint.HasRoom() {
				p.send(pick(w.clock, channels...), p.randomMessage())
			}
		}
		return !w.calm
	})
	return p
}

func (p *publisher) randomSize() int {
	switch {
	case p.bulky && p.oneIn(6):
		return labelSize + p.IntN(40_000)
	case p.oneIn(20):
		return 1100 + p.IntN(120) // around the most that needs no fragments
	case p.oneIn(20):
		return labelSize + p.IntN(5000)
	}
	return labelSize + p.IntN(40)
}

func (p *publisher) randomMessage() *message {
	m := &message{size: p.randomSize(), retained: p.oneIn(20)}
	if p.oneIn(5) {
		m.expiry = pick(p.clock, 30*time.Millisecond, 500*time.Millisecond, 3*time.Second, 20*time.Second)
	}
	if p.oneIn(5) {
		value := strings.Repeat("v", p.IntN(pick(p.clock, 10, 10, 10, 2500)))
		m.properties = mqttpacket.MessageProperties{User: []mqttpacket.UserProperty{{Name: fmt.Sprint(p.Uint32()), Value: value}}}.Append(nil)
	}
	return m
}

func (p *publisher) send(channel string, m *message) {
	t := &p.traffic
	m.id, m.run, m.topic = len(t.messages), p.run, dataPrefix+p.name+"/"+channel
	m.queuedAt, m.call = p.elapsed, endpoint.NewCall()
	t.messages, p.run.messages = append(t.messages, m), append(p.run.messages, m)
	t.scratch = m.appendPayload(t.scratch[:0])
	p.publish(endpoint.Outgoing{Topic: m.topic, Payload: t.scratch, Retain: m.retained, Properties: m.properties, Expiry: m.expiry}, m.call)
}

func (p *publisher) start() {
	if p.run = (&publisherRun{persistent: p.hello.Persistent}); p.noLocal {
		p.subscribeWith(true, dataPrefix+p.name+"/#")
	}
}

func (p *publisher) step([]endpoint.Event) {
	p.read(func(in endpoint.Incoming, _ time.Duration) {
		if !in.Retained {
			p.fail("%s is no-local, and got its own message on %s", p.name, in.Topic)
		}
	})
	for r := p.run; r.settled < int(p.endpoint.Settled()); r.settled++ {
		m := r.messages[r.settled]
		switch err := m.call.Err; {
		case err == nil:
			m.acked = true
			p.tally["a message was acknowledged"]++
		case errors.Is(err, endpoint.ErrExpired) && m.expiredBy(p.elapsed):
			p.tally["a message expired in an outbox"]++
		case errors.Is(err, endpoint.ErrClosed) && p.closing:
		case p.tally["a commit failed"] > 0:
			p.tally["a publisher was told of a failure"]++
		default:
			p.fail("%v was refused for no reason: %w", m, err)
		}
	}
}

func (p *publisher) end(bool) {}

func (p *publisher) idle() bool { return p.running() && p.run.settled == len(p.run.messages) }
