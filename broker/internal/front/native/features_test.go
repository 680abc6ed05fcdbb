package native

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/wire"
)

var (
	modern      = wire.Options{Features: grantedFeatures, Window: 64}
	subscribe   = wire.Record{Type: wire.RecordSubscribe, Body: []byte("t")}
	contentType = mqttpacket.MessageProperties{ContentType: "c"}.Append(nil)
)

func withProperties(properties []byte, payload string) wire.Record {
	body := slices.Concat(wire.AppendPropertiesLength(nil, properties), properties, []byte(payload))
	return wire.Record{Type: wire.RecordPublish, Flags: wire.FlagProperties, Topic: 1, Body: body}
}

// sendInPieces returns the answers to the last fragment that it had to send.
func (p *peer) sendInPieces(r wire.Record) (answers []wire.Packet) {
	pieces := slices.Collect(slices.Chunk(r.Body, 1000))
	for i, piece := range pieces {
		r.Sequence, r.Body = uint64(len(pieces)-1-i), piece
		if answers = p.send(r); answers[len(answers)-1].Type == wire.TypeClose {
			break
		}
	}
	return answers
}

// delivered returns the bytes of the EXPIRY and PUBLISH records in packets.
func delivered(packets []wire.Packet) (records string) {
	for _, p := range packets {
		for r, rest := new(wire.Record), p.Body; p.Type == wire.TypeData && len(rest) > 0; {
			if rest, _ = r.Parse(rest); r.Type == wire.RecordExpiry || r.Type == wire.RecordPublish {
				records += string(r.Append(nil))
			}
		}
	}
	return records
}

func closeIn(t *testing.T, answers []wire.Packet) wire.Close {
	t.Helper()
	if len(answers) == 0 || answers[len(answers)-1].Type != wire.TypeClose {
		t.Fatalf("the session was not closed: %v", answers)
	}
	farewell, _ := wire.ParseClose(answers[len(answers)-1].Body)
	return farewell
}

func TestASubscriberGetsOnlyWhatItWasGranted(t *testing.T) {
	expiry, described := wire.ExpiryRecord(time.Minute), withProperties(contentType, "x")
	for offered, want := range map[wire.Features][]byte{
		0:                              publish.Append(nil),
		wire.FeatureExpiry:             publish.Append(expiry.Append(nil)),
		wire.FeatureProperties | 1<<31: described.Append(nil),
		grantedFeatures:                described.Append(expiry.Append(nil)),
	} {
		b := newBench(t, route.Config{})
		publisher, subscriber := b.connect(1, 1, modern), b.connect(2, 1, wire.Options{Features: offered, Window: 8})
		publisher.send(create)
		subscriber.send(subscribe)
		publisher.send(expiry, described, publish) // the second has neither
		if got := delivered(b.collect(2)); got != string(publish.Append(want)) || subscriber.welcome.Features != offered&grantedFeatures {
			t.Errorf("offering %v: was granted %v, and got %x", offered, subscriber.welcome.Features, got)
		}
	}
}

func TestLatenessCountsTowardsAnExpiry(t *testing.T) {
	b := newBench(t, route.Config{})
	p := b.connect(1, 1, modern)
	p.send(create, subscribe)
	late := wire.NumberRecord(wire.RecordLate, 300)
	answers := p.send(late, wire.ExpiryRecord(300*time.Millisecond), publish, wire.ExpiryRecord(time.Second), publish)
	if got, want := delivered(answers), publish.Append(wire.ExpiryRecord(700*time.Millisecond).Append(nil)); got != string(want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestAMessageThatExpiresBetweenItsFragmentsIsFinished(t *testing.T) {
	b := newBench(t, route.Config{})
	publisher, subscriber := b.connect(1, 1, modern), b.connect(2, 1, wire.Options{Features: grantedFeatures})
	publisher.send(create)
	subscriber.send(subscribe)
	ack := func(number uint32) []wire.Packet {
		return b.exchange(2, wire.Packet{Type: wire.TypeAck, Session: subscriber.session, Number: number}.Append(nil))
	}
	ack(1)
	for range 2 { // the second expires before it is begun
		publisher.send(wire.ExpiryRecord(time.Second))
		publisher.sendInPieces(withProperties(contentType, strings.Repeat("y", 3000)))
	}
	publisher.send(publish)
	got := delivered(b.collect(2))
	b.now = b.now.Add(2 * time.Second)
	for number := range uint32(4) {
		b.router.Tick(b.now)
		got += delivered(ack(2 + number))
	}
	if n := strings.Count(got, "y"); n != 3000 || !strings.HasSuffix(got, string(publish.Append(nil))) {
		t.Errorf("%d bytes of the long messages came, and then %x", n, got[len(got)-5:])
	}
}

func TestAHalfSentMessageCanExpireBeforeTheNextConnection(t *testing.T) {
	for absence, want := range map[time.Duration]int{0: 3000, 2 * time.Second: 0} {
		b := newBench(t, route.Config{})
		publisher, first := b.connect(1, 1, modern), b.connect(2, 1, wire.Options{Name: "n", Persistent: true})
		publisher.send(create)
		first.send(subscribe)
		b.exchange(2, wire.Packet{Type: wire.TypeAck, Session: first.session, Number: 1}.Append(nil))
		publisher.send(wire.ExpiryRecord(time.Second))
		publisher.sendInPieces(withProperties(contentType, strings.Repeat("y", 3000)))
		b.sync()
		begun := delivered(b.collect(2))
		b.now = b.now.Add(absence)
		answers := b.connect(3, 1, wire.Options{Name: "n", Persistent: true, Window: 8}).send(create)
		b.sync()
		if got := strings.Count(delivered(append(answers, b.collect(3)...)), "y"); begun == "" || got != want {
			t.Errorf("after %d bytes and %v away, %d bytes came", len(begun), absence, got)
		}
	}
}

func TestBadPropertiesCloseTheirSenderAlone(t *testing.T) {
	sized := func(size int) []byte {
		return mqttpacket.MessageProperties{Correlation: make([]byte, size-3)}.Append(nil)
	}
	const limit = 20_000
	for name, tt := range map[string]struct {
		record wire.Record
		reason wire.Reason
		text   string
	}{
		"cut off":           {wire.Record{Type: wire.RecordPublish, Flags: wire.FlagProperties, Topic: 1, Body: []byte{9}}, wire.ReasonProtocol, "longer than the bytes"},
		"unknown":           {withProperties([]byte{0x7f}, ""), wire.ReasonProtocol, "0x7f"},
		"bad, in fragments": {withProperties(append(sized(3000), 1, 2), ""), wire.ReasonProtocol, "payload format"},
		"a newline":         {withProperties([]byte("\x03\x00\x01\n"), ""), wire.ReasonProtocol, "U+000A"},
		"too many":          {withProperties(sized(wire.MaxProperties+1), ""), wire.ReasonTooLarge, "16385"},
		"too large in all":  {withProperties(sized(100), strings.Repeat("x", limit-99)), wire.ReasonTooLarge, "20001"},
	} {
		b := newBench(t, route.Config{Limits: route.Limits{Message: limit}})
		p, bystander := b.connect(1, 1, modern), b.connect(2, 1, modern)
		p.send(create)
		p.sendInPieces(withProperties(sized(wire.MaxProperties), strings.Repeat("x", limit-wire.MaxProperties)))
		if farewell := closeIn(t, p.sendInPieces(tt.record)); farewell.Reason != tt.reason || farewell.Refused != 2 || !strings.Contains(farewell.Text, tt.text) {
			t.Errorf("%s: got %+v", name, farewell)
		}
		b.want(bystander.send(create), wire.TypeAck, wire.TypeData)
	}
}

func TestMessagesBeforeABadOneInItsPacketAreAccepted(t *testing.T) {
	b := newBench(t, route.Config{})
	farewell := closeIn(t, b.connect(1, 1, modern).send(create, publish, withProperties([]byte{0x7f}, ""), publish))
	if received := b.router.Stats().Received; received != 1 || farewell.Refused != 2 {
		t.Errorf("%d were accepted, and then %+v", received, farewell)
	}
}

func TestAWillWithBadPropertiesIsRefused(t *testing.T) {
	options := modern
	options.WillTopic, options.WillProperties = "t", []byte{0x7f}
	_, answers := newBench(t, route.Config{}).greet(1, wire.Packet{Number: 1}, options)
	if farewell := closeIn(t, answers); farewell.Reason != wire.ReasonProtocol || !strings.Contains(farewell.Text, "will") {
		t.Errorf("got %+v", farewell)
	}
}

func TestAKickIsATakeoverToAClientThatKnowsNoBetter(t *testing.T) {
	for offered, want := range map[wire.Features]wire.Reason{0: wire.ReasonTakenOver, wire.FeatureKicked: wire.ReasonKicked} {
		b := newBench(t, route.Config{})
		p := b.connect(1, 1, wire.Options{Features: offered})
		b.front.byID[p.session].conn.Close(b.now, route.Refuse(route.Kicked, "by ann"))
		if farewell := closeIn(t, p.send(create)); farewell.Reason != want || farewell.Text != "by ann" {
			t.Errorf("offering %q: got %+v", offered, farewell)
		}
	}
}

type deaf struct{}

func (deaf) Wake() {}

func TestWhatAnMQTTClientHadReceivedIsNotSentAgain(t *testing.T) {
	b := newBench(t, route.Config{})
	must := func(_ any, err error) {
		t.Helper()
		if b.sync(); err != nil {
			t.Fatal(err)
		}
	}
	before, err := b.router.Connect(b.now, &route.Hello{Name: "logger", Persistent: true}, deaf{})
	must(nil, err)
	must(before.Subscribe(b.now, "t", route.Options{QoS: 2}))
	for _, payload := range []string{"received", "owed"} {
		must(nil, before.Publish(b.now, &route.Publication{Topic: []byte("t"), Payload: []byte(payload), QoS: 2}))
	}
	before.Drain(b.now, func(*route.Delivery) bool { return true })
	before.MarkReceived(1)
	whole := b.router.Stats().BacklogBytes

	got := delivered(b.connect(1, 1, wire.Options{Name: "logger", Persistent: true, Window: 8}).send(create))
	b.sync()
	got += delivered(b.collect(1))
	if left := b.router.Stats().BacklogBytes; strings.Contains(got, "received") || !strings.Contains(got, "owed") || left >= whole {
		t.Errorf("got %q, and %d of %d bytes are still owed", got, left, whole)
	}
}
