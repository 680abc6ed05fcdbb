package simulation

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

const (
	dataPrefix = "data/"
	labelSize  = 4
)

var channels = []string{"a", "b"}

// A message is the truth about one that was published.
type message struct {
	id       int // counts all publishers' messages in the order of queueing
	run      *publisherRun
	topic    string
	size     int
	retained bool
	queuedAt time.Duration
	call     *endpoint.Call
	acked    bool
	// restarts counts the broker's ends that found it unacknowledged.
	restarts int
}

func (m *message) String() string {
	return fmt.Sprintf("message %d on %s (%d bytes, queued at %v)", m.id, m.topic, m.size, m.queuedAt)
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
	run *publisherRun
}

func (w *world) addPublisher(name string) *publisher {
	p := &publisher{}
	p.host = w.addHost(name, w.trafficFaults(), p)
	w.repeat(func() time.Duration { return w.upTo(600 * time.Millisecond) }, func() bool {
		for range 1 + w.IntN(6) {
			if !w.calm && p.running() && p.endpoint.HasRoom() {
				p.send(pick(w.clock, channels...), p.randomSize(), w.oneIn(20))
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

func (p *publisher) send(channel string, size int, retain bool) {
	t := &p.traffic
	m := &message{
		id: len(t.messages), run: p.run, topic: dataPrefix + p.name + "/" + channel,
		size: size, retained: retain, queuedAt: p.elapsed, call: endpoint.NewCall(),
	}
	t.messages, p.run.messages = append(t.messages, m), append(p.run.messages, m)
	t.scratch = m.appendPayload(t.scratch[:0])
	p.publish(endpoint.Outgoing{Topic: m.topic, Payload: t.scratch, Retain: retain}, m.call)
}

func (p *publisher) start() { p.run = &publisherRun{persistent: p.hello.Persistent} }

func (p *publisher) step([]endpoint.Event) {
	for r := p.run; r.settled < int(p.endpoint.Settled()); r.settled++ {
		m := r.messages[r.settled]
		switch err := m.call.Err; {
		case err == nil:
			m.acked = true
			p.tally["a message was acknowledged"]++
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
