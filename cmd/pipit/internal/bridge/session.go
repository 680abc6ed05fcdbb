package bridge

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/ring"
)

const (
	maxFlights = 4096
	writeBatch = 64 << 10
	// A broker may refuse a message by hanging up. One that was in flight at suspectAfter
	// hang-ups is sent alone, and counts as refused at refusedAfter.
	suspectAfter = 2
	refusedAfter = 4
	// markerPatience is how long markers may stay away, with nothing before them, until that is logged.
	markerPatience = 30 * time.Second
)

var errHangsUp = errors.New("the broker hangs up each time that it gets this message")

// finalError is one that a new connection would not mend.
type finalError struct{ error }

func (e finalError) Unwrap() error { return e.error }

// mqttSession is the passive part of one connection to an MQTT broker. It publishes at
// QoS 1. At QoS 2 Mosquitto keeps a message until its release, and would pass an ON on after any cut.
type mqttSession struct {
	driver
	in        *inbound
	terms     mqttpacket.Terms
	keepAlive time.Duration

	requests     []request // to send
	flights      ring.Ring[mqttFlight]
	firstID      int // that of the first flight, counted from 0
	subscribing  int
	markerTopics []string // that the broker has not refused
	askedAt      time.Time
	pingedAt     time.Time // or zero if none is unanswered
	warnedAt     time.Time
}

// request is a packet of the bridge's own that the broker answers.
type request struct {
	append func(out []byte, id uint16) []byte
	answer func(now time.Time, refusal error) error
}

type mqttFlight struct {
	message  *message // or else it is a request
	answer   func(now time.Time, refusal error) error
	sentAt   time.Time
	size     int
	answered bool
}

func newMQTTSession(now time.Time, d driver, in *inbound, terms mqttpacket.Terms) *mqttSession {
	c := &mqttSession{driver: d, in: in, terms: terms, keepAlive: min(cmp.Or(terms.KeepAlive, d.KeepAlive), d.KeepAlive), warnedAt: now}
	c.subscribe(mqttpacket.Filter{Text: d.side.ownTopic("filters"), NoLocal: true}, func(refusal error) error {
		d.logWithoutList(refusal)
		return nil
	})
	for _, filter := range d.side.subscriptions() {
		f := mqttpacket.Filter{Text: filter, NoLocal: true, RetainAsPublished: true, RetainHandling: mqttpacket.RetainedIfNew}
		if terms.SubscriptionIDs && len(d.side.filters) > 1 {
			f.ID = crc32.ChecksumIEEE([]byte(filter))%mqttpacket.MaxLength + 1 // the same in each run
		}
		c.subscribe(f, func(refusal error) error { return finalError{fmt.Errorf("subscribing to %q: %w", filter, refusal)} })
	}
	if len(d.side.filters) > 0 {
		c.markerTopics = slices.Clone(in.markerTopics)
	}
	for _, name := range c.markerTopics {
		c.subscribe(mqttpacket.Filter{Text: name, RetainHandling: mqttpacket.RetainedNever}, func(refusal error) error { return c.dropMarkerTopic(name, refusal) })
	}
	return c
}

func (c *mqttSession) subscribe(f mqttpacket.Filter, refused func(error) error) {
	f.QoS = 1
	c.subscribing++
	c.requests = append(c.requests, request{f.AppendSubscribe, func(now time.Time, refusal error) error {
		if refusal != nil {
			if err := refused(refusal); err != nil {
				return err
			}
		}
		if c.subscribing--; c.subscribing == 0 {
			c.in.subscribedAt = now
			c.side.setUp(len(c.side.filters) == 0 || c.in.backlogFull) // or else after the first marker, which ends the replay
		}
		return nil
	}})
}

func (c *mqttSession) dropMarkerTopic(name string, refusal error) error {
	if c.markerTopics = slices.DeleteFunc(c.markerTopics, func(t string) bool { return t == name }); len(c.markerTopics) == 0 {
		return finalError{fmt.Errorf("%w: to date its messages, the bridge must be allowed to publish and read %s", refusal, c.side.ownTopic("#"))}
	}
	c.in.clock.sentAt = time.Time{}
	return nil
}

// fill appends what is due.
func (c *mqttSession) fill(now time.Time, out []byte) []byte {
	out = c.in.appendAcks(now, out)
	for _, filter := range c.side.removed {
		c.requests = append(c.requests, request{mqttpacket.Filter{Text: filter}.AppendUnsubscribe, func(time.Time, error) error {
			c.side.log.Info("unsubscribed from a filter of an earlier run", "filter", filter)
			return nil
		}})
	}
	c.side.removed = nil
	for ; len(c.requests) > 0 && c.hasRoom(); c.requests = c.requests[1:] {
		out = c.requests[0].append(out, c.nextID())
		c.fly(now, mqttFlight{answer: c.requests[0].answer})
	}
	if len(c.markerTopics) > 0 && c.subscribing == 0 && c.hasRoom() && c.in.markerDue(now) {
		out = c.appendMarker(now, out)
	}
	for len(out) < writeBatch && c.hasRoom() && !c.isolating() && !c.in.wantsRepeats() {
		p, ok := c.side.next(now)
		if !ok {
			break
		}
		out = c.appendMessage(now, out, p)
	}
	if c.pingedAt.IsZero() && now.Sub(c.askedAt) >= c.pingInterval() {
		c.pingedAt, c.askedAt, out = now, now, mqttpacket.AppendPingreq(out)
	}
	return out
}

// pingInterval is short where the answers date messages, but leaves that to the markers if it can.
func (c *mqttSession) pingInterval() time.Duration {
	if len(c.markerTopics) > 0 {
		return min(c.keepAlive/2, tick+tick/2)
	}
	return c.keepAlive / 2
}

func (c *mqttSession) hasRoom() bool {
	return c.flights.Len() < min(int(c.terms.ReceiveMaximum), maxFlights)
}

// isolating reports that a suspect is in flight, or waits for the others to be answered.
func (c *mqttSession) isolating() bool {
	if c.flights.Len() == 0 {
		return false
	}
	if first := c.flights.At(0).message; first != nil && first.hangUps >= suspectAfter {
		return true
	}
	return c.side.waiting.Len() > 0 && (*c.side.waiting.At(0)).hangUps >= suspectAfter
}

func (c *mqttSession) nextID() uint16 { return uint16((c.firstID+c.flights.Len())%packetIDs + 1) }

func (c *mqttSession) fly(now time.Time, f mqttFlight) {
	f.sentAt, c.askedAt = now, now
	c.flights.Push(f)
}

func (c *mqttSession) appendPublish(out []byte, name string, retain bool, properties *mqttpacket.PublishProperties, payload []byte) []byte {
	marks := mqttpacket.Marks{ID: c.nextID(), QoS: 1, Retain: retain && c.terms.Retain}
	return append(mqttpacket.V5.AppendPublishHead(out, marks, name, properties, len(payload)), payload...)
}

func (c *mqttSession) appendMarker(now time.Time, out []byte) []byte {
	name := c.markerTopics[0]
	if clock := c.in.clock; c.in.held.Len() == 0 && !c.in.overflowed && now.Sub(clock.floor) > markerPatience && now.Sub(c.warnedAt) > markerPatience {
		c.warnedAt = now
		c.side.log.Warn("the bridge's markers do not come back, so new messages count as old: let it read their topic", "topic", name)
	}
	out = c.appendPublish(out, name, true, nil, c.in.marker(now))
	c.fly(now, mqttFlight{answer: func(_ time.Time, refusal error) error {
		if refusal != nil && !c.side.up {
			return c.dropMarkerTopic(name, refusal)
		} else if !c.side.up {
			c.side.setUp(true)
		}
		return nil
	}})
	return out
}

func (c *mqttSession) appendMessage(now time.Time, out []byte, p publication) []byte {
	refusal, start := checkMQTTTopic(p.name), len(out)
	if refusal == nil {
		out = c.appendPublish(out, p.name, p.retained, &mqttpacket.PublishProperties{Forwarded: encodeProperties(p.described), Expiry: p.lasts}, p.payload)
	}
	size := len(out) - start
	if size > int(c.terms.MaxPacket) {
		refusal = tooLarge(size, int(c.terms.MaxPacket), "the broker")
	}
	if refusal != nil {
		c.side.settle(p.message, refusal)
		return out[:start]
	}
	c.fly(now, mqttFlight{message: p.message, size: size})
	return out
}

// handle takes a packet. The body of one that is too long is cut short.
func (c *mqttSession) handle(now time.Time, h mqttpacket.Header, body []byte) error {
	switch h.Type {
	case mqttpacket.Publish:
		var p mqttpacket.Message
		fault := p.ParseDelivery(h, body)
		if p.QoS > 1 || p.QoS == 1 && p.ID == 0 {
			return cmp.Or(fault, errors.New("the broker sent a message at QoS 2, which was not asked for"))
		}
		if h.Size > c.Buffer {
			fault = tooLarge(h.Size, c.Buffer, "--buffer")
		}
		c.in.receive(now, &p, fault)
	case mqttpacket.Puback, mqttpacket.Suback, mqttpacket.Unsuback:
		id, outcome, err := mqttpacket.ParseOutcome(h, body)
		if err != nil {
			return err
		}
		return c.answer(now, id, outcome)
	case mqttpacket.Pingresp:
		if c.pingedAt.After(c.in.clock.heard) {
			c.in.clock.heard = c.pingedAt
		}
		c.pingedAt = time.Time{}
	case mqttpacket.Disconnect:
		farewell, err := mqttpacket.ParseDisconnect(h, body)
		return cmp.Or[error](err, refusal{Code: farewell.Code, Reason: farewell.Reason})
	default:
		return fmt.Errorf("the broker sent a %v, which was not asked for", h.Type)
	}
	return nil
}

func (c *mqttSession) answer(now time.Time, id uint16, outcome mqttpacket.Outcome) (err error) {
	place := (int(id) - 1 - c.firstID + packetIDs) % packetIDs
	if place >= c.flights.Len() || c.flights.At(place).answered {
		return fmt.Errorf("the broker answered the packet %d, which awaits no answer", id)
	}
	f := c.flights.At(place)
	if outcome.Code.Failed() {
		// Mosquitto refuses its own topics under $ with the code that Pipit has for a full disk.
		if err = refusal(outcome); refusal(outcome).passing() && (f.message == nil || !strings.HasPrefix(f.message.topic, "$")) {
			return err // a new connection sends it again
		}
	}
	if f.answered = true; f.sentAt.After(c.in.clock.heard) {
		c.in.clock.heard = f.sentAt
	}
	if f.message != nil {
		c.side.settle(f.message, err)
		err = nil
	} else {
		err = f.answer(now, err)
	}
	for c.flights.Len() > 0 && c.flights.At(0).answered {
		c.flights.Pop()
		c.firstID = (c.firstID + 1) % packetIDs
	}
	return err
}

// end puts back what had no answer. hungUp says that a message may have been the cause.
func (c *mqttSession) end(hungUp bool) {
	var again []*message
	for i := range c.flights.Len() {
		if f := c.flights.At(i); f.message != nil && !f.answered {
			again = append(again, f.message)
		}
	}
	for _, m := range again {
		if hungUp && (m.hangUps < suspectAfter || len(again) == 1) {
			m.hangUps++
		}
	}
	if len(again) == 1 && again[0].hangUps >= refusedAfter {
		c.side.settle(again[0], errHangsUp)
	} else {
		c.side.putBack(again)
	}
	c.side.setUp(false)
}
