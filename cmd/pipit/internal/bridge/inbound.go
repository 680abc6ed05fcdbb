package bridge

import (
	"fmt"
	"hash/crc32"
	"hash/maphash"
	"math"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/ring"
)

const (
	packetIDs = math.MaxUint16
	// receiveMaximum lifts Mosquitto's 20 messages in flight, and comes on top of its queue.
	receiveMaximum = 50_000
	// A broker that crashed sends again what was acknowledged just before. An id that is further
	// than this behind the newest is taken to be ahead of it.
	furthestRepeat = receiveMaximum + 10_000
	// A step back by fewer than reusedIDs is no gap: some brokers give out the lowest that is free.
	reusedIDs = 1000
)

// inbound takes an MQTT broker's messages: it dates them, skips repeats, and bounds their memory.
type inbound struct {
	side   *side
	clock  *clock
	buffer int

	markerTopics []string
	filtersHash  uint32
	marked       uint32    // the last marker's Filters
	replaying    bool      // retained messages may come because of a new subscription
	subscribedAt time.Time // or zero until this connection has
	lastReplayed *message

	held       ring.Ring[held] // beside side.unacknowledged
	seen       map[uint16]delivery
	newest     uint16    // id
	volatile   int       // messages at QoS 0 since that one
	unnumbered bool      // the broker has shown that those take no id
	copies     [2]copies // at QoS 0 and 1, as the first can pass the second
	// overflowed says that messages were passed over, which only a new connection brings again.
	overflowed bool
	// backlogFull says that the broker would hold a marker back, and all that is sent after it.
	backlogFull bool
}

type held struct {
	id   uint16
	made time.Time // by the clock, even if it was replayed
}

type delivery struct {
	hash    uint64
	message *message
}

// copies are those of one message that have come in a row. Mosquitto sends one for each subscription that matches.
type copies struct {
	hash uint64
	ids  []uint32
}

func (c *copies) repeats(hash uint64, ids []uint32) bool {
	repeat := c.hash == hash && len(c.ids) > 0 && len(ids) == 1 && !slices.Contains(c.ids, ids[0])
	if !repeat {
		c.hash, c.ids = hash, c.ids[:0]
	}
	c.ids = append(c.ids, ids...)
	return repeat
}

func newInbound(now time.Time, s *side, buffer int) *inbound {
	return &inbound{
		side: s, clock: newClock(now), buffer: buffer, seen: map[uint16]delivery{}, filtersHash: crc32.ChecksumIEEE(s.filterList()) | 1,
		// No wildcard shows the first to other subscribers, but nor does a rule for # allow it.
		markerTopics: []string{"$" + s.own + "clock", s.ownTopic("clock")},
	}
}

// connect begins a connection, in which the broker sends all that is unacknowledged again.
func (in *inbound) connect(start time.Time, sessionPresent bool, last marker) {
	first := in.clock.heard.IsZero()
	in.clock.connect(start, sessionPresent, last)
	if !sessionPresent {
		if clear(in.seen); !first && len(in.side.filters) > 0 {
			in.side.log.Warn("the broker has lost the bridge's session, and whatever waited in it")
		}
		in.newest, in.side.listDue = 0, len(in.side.filters) > 0
	}
	in.replaying = in.replaying || !sessionPresent || first && last.Filters != in.filtersHash
	in.side.unacknowledged, in.held, in.overflowed, in.subscribedAt = ring.Ring[*message]{}, ring.Ring[held]{}, false, time.Time{}
}

// receive takes a PUBLISH. fault is why it cannot be passed on, or nil.
func (in *inbound) receive(now time.Time, p *mqttpacket.Message, fault error) {
	s, name := in.side, string(p.Topic)
	// QoS 0 leaves half of the buffer to what can be acknowledged.
	if p.QoS == 0 && (in.overflowed || s.bytes >= in.buffer/2) {
		in.volatile++
		s.lose(1, "they came at QoS 0 while --buffer was full")
		return
	}
	if in.overflowed {
		return
	}
	hash := maphash.Bytes(seed, p.Payload) + 31*maphash.String(seed, name)
	isMarker := slices.Contains(in.markerTopics, name)
	if isMarker && p.QoS > 0 {
		in.clock.returned(now, p.Payload)
		in.replaying = in.replaying && (in.subscribedAt.IsZero() || in.clock.floor.Before(in.subscribedAt))
	}
	if before := in.seen[p.ID]; p.Dup && before.message != nil && before.hash == hash && in.behind(p.ID) <= furthestRepeat {
		in.hold(now, p.ID, before.message)
		return
	}
	if p.QoS > 0 && s.bytes >= in.buffer {
		in.overflowed = true
		s.log.Warn("--buffer is full: further messages wait in the broker")
		return
	}
	m := in.date(now, p)
	if p.QoS == 0 {
		in.volatile++
	} else {
		in.number(p.ID)
		in.seen[p.ID] = delivery{hash, m}
		in.hold(now, p.ID, m)
	}
	switch {
	case in.copies[p.QoS].repeats(hash, p.IDs), isMarker:
		m.finish()
	case fault != nil:
		m.topic = name
		s.conclude(m, fault)
	default:
		s.receive(name, m)
	}
}

func (in *inbound) hold(now time.Time, id uint16, m *message) {
	in.side.unacknowledged.Push(m)
	in.held.Push(held{id, in.clock.made(now)})
}

// behind is how many ids lie between this one and the newest.
func (in *inbound) behind(id uint16) int { return (int(in.newest) - int(id) + packetIDs) % packetIDs }

// number notes a new id. Mosquitto drops messages without a word, but only after it has
// numbered them. Pipit numbers those at QoS 0 too.
func (in *inbound) number(id uint16) {
	skipped := packetIDs - in.behind(id) - 1
	if in.unnumbered = in.unnumbered || in.newest != 0 && skipped < in.volatile; !in.unnumbered {
		skipped -= in.volatile
	}
	if in.newest != 0 && skipped > 0 && skipped < packetIDs-reusedIDs {
		in.side.lose(uint64(skipped), "the broker skipped them: they expired, or its queue was full (max_queued_messages in Mosquitto)")
	}
	in.newest, in.volatile = id, 0
}

func (in *inbound) date(now time.Time, p *mqttpacket.Message) *message {
	m := &message{payload: p.Payload, properties: decodeProperties(p.Forwarded), made: in.clock.made(now), retain: p.Retain, volatile: p.QoS == 0}
	if p.Expiry > 0 {
		m.expires = in.clock.left(now).Add(p.Expiry)
	}
	if m.replayed = in.replaying && p.Retain; m.replayed {
		if m.made = now.Add(-unknownAge); p.QoS > 0 {
			in.lastReplayed = m
		}
	}
	return m
}

// appendAcks appends the PUBACKs that are due, which must keep the messages' order [MQTT5-4.6.0-2].
func (in *inbound) appendAcks(now time.Time, out []byte) []byte {
	count := in.side.release()
	for range count {
		out = mqttpacket.AppendAck(out, mqttpacket.Puback, in.held.Pop().id)
	}
	if count > 0 || in.held.Len() == 0 {
		in.clock.progressAt = now
	}
	in.backlogFull = in.backlogFull && count == 0 && in.side.bytes > 0
	return out
}

// copiedFilters is for a marker's Filters.
func (in *inbound) copiedFilters() uint32 {
	if in.replaying || in.lastReplayed != nil && !in.lastReplayed.done {
		return 0
	}
	return in.filtersHash
}

func (in *inbound) markerDue(now time.Time) bool {
	return !in.backlogFull && (in.clock.due(now) || in.marked != in.copiedFilters())
}

func (in *inbound) marker(now time.Time) []byte {
	oldest := in.clock.made(now)
	if in.held.Len() > 0 {
		oldest = earlier(oldest, in.held.At(0).made)
	}
	in.marked = in.copiedFilters()
	return in.clock.mark(now, oldest, in.marked)
}

// wantsRepeats reports that there is room again for the messages that were passed over.
func (in *inbound) wantsRepeats() bool {
	return in.overflowed && in.side.bytes <= in.buffer/4 && in.side.phase == running
}

func tooLarge(size, limit int, of string) error {
	return fmt.Errorf("%w: a packet of %d bytes is over the %d of %s", client.ErrTooLarge, size, limit, of)
}

func decodeProperties(encoded []byte) *client.Properties {
	m, err := mqttpacket.ParseMessageProperties(encoded)
	if len(encoded) == 0 || err != nil { // a fault is reported with the packet
		return nil
	}
	p := &client.Properties{UTF8: m.Text, ContentType: m.ContentType, ResponseTopic: m.ResponseTopic, CorrelationData: m.Correlation}
	for _, user := range m.User {
		p.User = append(p.User, client.UserProperty(user))
	}
	return p
}

func encodeProperties(p *client.Properties) []byte {
	if p == nil {
		return nil
	}
	m := mqttpacket.MessageProperties{Text: p.UTF8, ContentType: p.ContentType, ResponseTopic: p.ResponseTopic, Correlation: p.CorrelationData}
	for _, user := range p.User {
		m.User = append(m.User, mqttpacket.UserProperty(user))
	}
	return m.Append(nil)
}
