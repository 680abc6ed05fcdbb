// Package endpoint is the client's side of the native protocol: handshake,
// reconnecting, topics, and the queues in both directions. It is handed packets
// and the time, and knows no socket, clock or goroutine; package client drives
// it, and so does the simulation.
package endpoint

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

// Config sets up an Endpoint.
type Config struct {
	Brokers []string
	// Hello holds the name, keep-alive, window, will and credentials. With Lossy,
	// every subscription is lossy.
	Hello wire.Options
	// Auto offers the automatic window, of up to Hello.Window.
	Auto   bool
	Random *rand.Rand
	// MaxInbox is how many bytes the inbox may grow to, to break a deadlock.
	MaxInbox int
}

// EventKind says what an Event reports.
type EventKind int

// The kinds of event.
const (
	Connected EventKind = iota + 1
	Disconnected
	MessagesLost
	LossyUnsupported
)

// Event is news about the connection.
type Event struct {
	Kind   EventKind
	Broker string
	Err    error
	Lost   uint64
}

// Each direction's queue holds two windows, but no less than this. A longer one
// would only fall out of the processor's cache.
const (
	leastQueueBytes = 512 << 10
	// packetBytes is about what a packet of small messages takes in a queue.
	packetBytes = 4 << 10
	// An automatic window may need all of its packets on a path of this round trip. Its
	// queues grow towards that, since a short path is fastest with short ones.
	longRoundTrip   = 16 * time.Millisecond
	shortPathWindow = 256
)

// AutoWindow is the Window in Stats of a session that has the automatic one.
const AutoWindow = -1

// keptEvents bounds the events that nobody has taken. Stats counts them all.
const keptEvents = 256

// Stats is an endpoint's state and what it has counted.
type Stats struct {
	Connected                                    bool
	Broker, Name                                 string
	RTT, Silence                                 time.Duration
	Resends, Reconnects, Lost, AcknowledgedBytes uint64
	Queued, MaxMessage                           int
	Expired                                      uint64
	Extended                                     bool
	Window                                       int
	WindowBound                                  time.Duration
	Copies                                       uint64
}

// Endpoint is one run of one client. It is not safe for concurrent use.
type Endpoint struct {
	config     Config
	epoch      time.Time
	buffers    *link.Buffers
	stats      Stats
	events     []Event
	err        error // why it ended
	queueBytes int
	connection
	session  *session // nil between sessions
	outbox   outbox
	requests requests
	inbox    inbox
	goodbye  goodbye
}

// session is what lasts as long as the broker knows this client by one id.
type session struct {
	id        uint32
	token     []byte
	link      *link.Link
	keepAlive time.Duration
	closing   bool
	lossy     bool // the broker granted it
	features  wire.Features

	sent, acked  link.Mark // serials, and payload bytes
	nextOut      uint64    // the serial that the broker expects
	offset       int       // into the message that is going out in fragments
	createdBytes int
	toldHandled  uint64
	boundSince   time.Time // while messages wait for nothing but the window

	names                        map[uint64]string
	lastID                       uint64
	lastName                     string
	nextIn                       uint64
	age, expiresIn               time.Duration // of the next message, when its packet was sent
	assembly                     *link.Assembly
	assemblyMade, assemblyExpiry time.Duration
	violation                    error
}

// New returns an endpoint that wants a socket. now is its epoch.
func New(now time.Time, config Config) *Endpoint {
	config.Hello.Stream, config.Hello.Features = config.Random.Uint64()|1, offeredFeatures
	if config.Auto {
		config.Hello.Features |= wire.FeatureAuto
	}
	e := &Endpoint{config: config, epoch: now, buffers: link.NewBuffers(2 * link.MaxAutoWindow), queueBytes: leastQueueBytes}
	if config.Auto {
		e.fitQueues(2 * shortPathWindow)
	} else {
		e.fitQueues(2 * int(config.Hello.Window))
	}
	e.heardAt, e.retryAt = now, now
	e.outbox.generation, e.requests.filters = 1, map[string]subscription{}
	return e
}

// fitQueues makes room for so many packets. Queues never shrink, or a full one would
// show the broker no progress for long.
func (e *Endpoint) fitQueues(packets int) { e.queueBytes = max(e.queueBytes, packets*packetBytes) }

// Handle takes a datagram from the present socket. One that is malformed, or not
// for this session, is ignored.
func (e *Endpoint) Handle(now time.Time, datagram []byte) {
	p, err := wire.ParsePacket(datagram)
	if err != nil || e.err != nil {
		return
	}
	current := e.session != nil && p.Session == e.session.id
	answer := e.phase == handshaking && p.Number == e.helloNumber
	switch p.Type {
	case wire.TypeRetry:
		if answer || current && e.phase == established {
			e.handleRetry(now, p)
		}
	case wire.TypeWelcome:
		if answer {
			e.handleWelcome(now, p)
		}
	case wire.TypeClose:
		if answer || current {
			e.handleClose(now, p)
		}
	case wire.TypeReset:
		if current {
			e.loseSession(now, errReset)
		}
	default:
		if current && e.phase == established {
			e.handleTraffic(now, p)
		}
	}
}

func (e *Endpoint) handleTraffic(now time.Time, p wire.Packet) {
	s := e.session
	if s.link.Receive(now, p, e) != nil {
		return
	}
	e.heardAt, e.unansweredSince = now, time.Time{}
	if p.Type == wire.TypeAck {
		acked := s.link.Acked()
		e.stats.AcknowledgedBytes += acked.Other - s.acked.Other
		s.acked = acked
		e.outbox.acknowledge(acked.Serial)
	}
}

// Flush does what is due, and adds the packets to send to batch. It returns when
// it is due again if nothing happens, or zero.
func (e *Endpoint) Flush(now time.Time, batch *udpio.Batch) (deadline time.Time) {
	if e.err == nil && e.phase == established {
		deadline = e.transmit(now, batch)
	}
	if e.err == nil && e.phase == handshaking {
		deadline = e.sendHello(now, batch)
	}
	if e.err == nil && e.phase == waiting {
		deadline = e.retryAt
	}
	return deadline
}

// Err is why the endpoint ended, or nil while it runs.
func (e *Endpoint) Err() error { return e.err }

// End fails all that waits. Messages that were received can still be read.
func (e *Endpoint) End(err error) {
	if e.err == nil {
		err = cmp.Or(e.goodbye.cause, err)
		e.err, e.stats.Connected = err, false
		e.outbox.fail(e.outbox.last(), err)
		e.requests.failAll(err)
	}
}

// Stats returns the figures of this moment.
func (e *Endpoint) Stats(now time.Time) Stats {
	stats := e.stats
	stats.Broker, stats.Name, stats.Silence = e.Broker(), e.config.Hello.Name, now.Sub(e.heardAt)
	stats.Queued = e.outbox.messages.Len() + e.requests.open()
	if e.session != nil {
		stats.RTT = e.session.link.RTT()
		stats.Resends += e.session.link.Resends()
		stats.Copies += e.session.link.Copies()
	}
	return stats
}

func (e *Endpoint) report(event Event) {
	event.Broker = e.Broker()
	if n := len(e.events); n > 0 && event.Kind == MessagesLost && e.events[n-1].Kind == MessagesLost {
		e.events[n-1].Lost += event.Lost // so that a flood of these pushes out no other
	} else if n < keptEvents {
		e.events = append(e.events, event)
	}
}

func (e *Endpoint) reportLost(count uint64) {
	if count > 0 {
		e.stats.Lost += count
		e.report(Event{Kind: MessagesLost, Lost: count})
	}
}

// HasEvents reports whether TakeEvents has any.
func (e *Endpoint) HasEvents() bool { return len(e.events) > 0 }

// TakeEvents returns the events since its last call.
func (e *Endpoint) TakeEvents() []Event {
	events := e.events
	e.events = nil
	return events
}
