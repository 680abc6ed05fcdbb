package mqtt

import (
	"strconv"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

func TestPropertiesReachVersion5InOrderAndVersion3NotAtAll(t *testing.T) {
	s := start(t, route.Config{})
	old, c := s.subscriber("t", 0), s.client5("id", "").Send(subscribe5("t", 0, "")).Expect(suback5(0))
	before, after := user("z", "1")+"\x08"+field("reply")+"\x09"+field("\x00\xff"), user("a", "2")+"\x01\x01\x03"+field("text/plain")+user("z", "1")
	c.Send(publish5(retain, 0, "t", before+messageExpiry(60)+after+alias(3), "m")).Expect(publish5(0, 0, "t", messageExpiry(60)+before+after, "m"))
	old.Expect(publish(0, 0, "t", "m"))
	c.Send(publish5(retain, 0, "u", before, "m") + subscribe5("u", 0, "")).Expect(suback5(0) + publish5(retain, 0, "u", before, "m"))
}

func TestControlCharactersMayStandInTopicsAndInPropertiesThatGoNoFurther(t *testing.T) {
	c := start(t, route.Config{}).client5("id", user("a", "\n")).Send(subscribe5("#", 0, user("a", "\n"))).Expect(suback5(0))
	c.Send(publish5(0, 0, "t\x01", "", "m")).Expect(publish5(0, 0, "t\x01", "", "m"))
}

func TestMessagesExpireWhileTheyWait(t *testing.T) {
	t.Parallel()
	s := start(t, route.Config{})
	s.client5("id", sessionExpiry(60)).Send(subscribe5("#", 1, "") + disconnect).Expect(suback5(1)).ExpectEnd()
	// Its session ends a second after its messages were accepted.
	s.client5("clock", sessionExpiry(1)).Send(publish5(qos1|retain, 1, "a", messageExpiry(0), "m") + publish5(qos1, 2, "b", messageExpiry(100), "m")).
		Expect(puback(1) + puback(2)).Close()
	s.Until("a second has passed", func(s route.Stats) bool { return s.Sessions == 1 })
	c := s.Dial().Send(connect5(0, "", "id", "")).Expect(accepted5(1))
	if _, body := nextPacket(c); body[:3] != field("b") || body[6:11] >= messageExpiry(100) || body[6:11] < messageExpiry(80) {
		t.Errorf("got %q", body)
	}
	c.Send(subscribe5("a", 0, "")).Expect(suback5(0)).ExpectSilence()
}

func TestOneCopyCarriesEverySubscriptionIdentifier(t *testing.T) {
	s := start(t, route.Config{})
	c := s.client5("id", "").Send(subscribe5("a/#", 0, "\x0b\x01") + subscribe5("a/+", 0, "\x0b\xff\xff\xff\x7f") + subscribe5("+/b", 0, "")).
		Expect(strings.Repeat(suback5(0), 3)).Send(publish5(0, 0, "a/b", "", "m"))
	first, body := nextPacket(c)
	if got := frame(first, body); got != publish5(0, 0, "a/b", "\x0b\x01\x0b\xff\xff\xff\x7f", "m") && got != publish5(0, 0, "a/b", "\x0b\xff\xff\xff\x7f\x0b\x01", "m") {
		t.Errorf("got %q", got)
	}
}

// Home Assistant finds the receivers of a message by its identifiers, also for discovery's retained ones.
func TestIdentifiersComeWithRetainedAndOwedMessages(t *testing.T) {
	s := start(t, route.Config{})
	publisher := s.client().Send(publish(qos1|retain, 1, "a/b", "kept")).Expect(puback(1))
	c := s.client5("id", sessionExpiry(60))
	for _, step := range [][2]string{{"a/#", "\x0b\x01"}, {"a/b", "\x0b\x02"}, {"a/#", ""}} { // the last drops the first
		c.Send(subscribe5(step[0], 0, step[1])).Expect(suback5(0) + publish5(retain, 0, "a/b", step[1], "kept"))
	}
	c.Send(disconnect).ExpectEnd()
	publisher.Send(publish(qos1, 2, "a/b", "owed")).Expect(puback(2))
	s.Dial().Send(connect5(0, "", "id", "")).Expect(accepted5(1) + publish5(0, 0, "a/b", "\x0b\x02", "owed"))
}

func TestMessageThatIsHalfSentDoesNotExpire(t *testing.T) {
	t.Parallel()
	s, dial := streamtest.Piped(t, Front(Options{}))
	c := dial().Send(connect(clean, 0, "") + subscribe("t", 0)).Expect(accepted + suback(0))
	defer c.Close()
	payload := strings.Repeat("x", 200_000)
	message := publish(0, 0, "t", payload)
	// Its session ends a second after its message was accepted.
	clock := dial().Send(connect5(clean, sessionExpiry(1), "clock", "")).Expect(accepted5(0)).Send(publish5(0, 0, "t", messageExpiry(1), payload))
	c.Expect(message[:10])
	clock.Close()
	s.Until("a second has passed", func(s route.Stats) bool { return s.Sessions == 1 })
	c.Expect(message[10:])
}

func TestSubscriptionOptions(t *testing.T) {
	s := start(t, route.Config{})
	kept := publish5(retain, 0, "t", "", "kept")
	c := s.client5("id", "").Send(kept)
	c.Send(subscribe5("t", retainedIfNew, "")).Expect(suback5(0) + kept)
	c.Send(subscribe5("t", retainedIfNew, "")).Expect(suback5(0))
	c.Send(subscribe5("t", 0, "")).Expect(suback5(0) + kept)
	c.Send(subscribe5("t", retainedNever|noLocal|keepRetain, "")).Expect(suback5(0))
	c.Send(publish5(qos1, 1, "t", "", "own")).Expect(puback(1))
	s.client5("other", "").Send(kept + publish5(0, 0, "t", "", "plain"))
	c.Expect(kept + publish5(0, 0, "t", "", "plain"))
	c.Send(frame(0xa2, number(3)+list("")+field("u")+field("t"))).Expect(frame(0xb0, number(3)+"\x00\x11\x00"))
}

func TestSharedGroupSpansVersions(t *testing.T) {
	s := start(t, route.Config{})
	old, c := s.subscriber("$share/g/t", 0), s.client5("id", "").Send(subscribe5("$share/g/t", 0, "")).Expect(suback5(0))
	s.client().Send(publish(0, 0, "t", "m") + publish(0, 0, "t", "m"))
	old.Expect(publish(0, 0, "t", "m")).ExpectSilence()
	c.Expect(publish5(0, 0, "t", "", "m")).Send(subscribe5("$share/g", 0, ""))
	expectReason(t, c, 0x90, number(9), "[MQTT5-4.8.2-2]\x8f")
	old.Send(subscribe("$share/g", 0) + publish(0, 0, "$share/g", "literal")).Expect(suback(0) + publish(0, 0, "$share/g", "literal"))
}

func TestAliasKeepsItsMeaningWhileMessagesAreHeldBack(t *testing.T) {
	s := start(t, tight)
	peer := s.Peer("#")
	s.client5("id", "").Send(publish5(0, 0, "a", alias(1), "1") + publish5(0, 0, "", alias(1), "2") + publish5(0, 0, "", alias(1), "3") +
		publish5(0, 0, "b", alias(1), "4") + publish5(0, 0, "", alias(1), "5"))
	for i, name := range "aaabb" {
		peer.Expect(string(name), strconv.Itoa(i+1))
	}
}

func TestFirstTopicsGetTheAliasesThatTheClientAllows(t *testing.T) {
	s := start(t, route.Config{})
	const size = 30
	c, peer := s.client5("id", aliasesUpTo(2)+packetsUpTo(size)).Send(subscribe5("#", 0, "")).Expect(suback5(0)), s.Peer()
	full := strings.Repeat("x", size-len(publish5(0, 0, "a", "", "")))
	for _, step := range [][3]string{
		{"a", full, publish5(0, 0, "a", "", full)},
		{"a", "", publish5(0, 0, "a", alias(1), "")},
		{"b", "", publish5(0, 0, "b", alias(2), "")},
		{"c", "", publish5(0, 0, "c", "", "")},
		{"a", "", publish5(0, 0, "", alias(1), "")},
		{"a", full, publish5(0, 0, "a", "", full)},
	} {
		peer.Send(step[0], step[1])
		c.Expect(step[2])
	}
}

func TestNothingIsOverTheClientsMaximumPacketSize(t *testing.T) {
	s := start(t, route.Config{})
	s.Dial().Send(connect5(clean, packetsUpTo(10), "id", "")).Expect("\x20\x03\x00\x95\x00").ExpectEnd()
	c, peer := s.client5("id", packetsUpTo(20)).Send(subscribe5("t", 1, "")).Expect(suback5(1)), s.Peer()
	peer.Send("t", "one too long!")
	peer.Send("t", "it just fits")
	c.Expect(publish5(qos1, 2, "t", "", "it just fits")).Send(puback(2))
	s.Until("the first is counted", func(s route.Stats) bool { return s.Unfit == 1 && drained(s) })
	c.Send(publish5(qos1, 1, "$SYS/t", "", "")).Expect(frame(0x40, number(1)+"\x87\x00"))
	c.Send(frame(0x82, number(9)+list("")+strings.Repeat(field("t")+"\x00", 16))).Expect("\xe0\x02\x95\x00").ExpectEnd()
}

func TestClientsReceiveMaximumBoundsWhatIsInFlight(t *testing.T) {
	s := start(t, route.Config{})
	c := s.client5("id", receiveAtMost(2)).Send(subscribe5("t", 2, "")).Expect(suback5(2))
	message := func(id int) string { return publish5(qos2, id, "t", "", "") }
	s.client5("publisher", "").Send(message(1) + message(2) + message(3) + message(4))
	c.Expect(message(1) + message(2)).Send(pubrec(1)).Expect(pubrel(1)).ExpectSilence()
	c.Send(frame(0x50, number(2)+"\x97")).Expect(message(3)) // a PUBREC that fails gets no PUBREL
	c.Send(pubcomp(1)).Expect(message(4))
}

func TestClientsReceiveMaximumHoldsBackNoPubrel(t *testing.T) {
	s := start(t, route.Config{})
	c := s.client5("id", sessionExpiry(60)).Send(subscribe5("t", 2, "")).Expect(suback5(2))
	message := func(flags byte, id int) string { return publish5(qos2|flags, id, "t", "", "") }
	messages, releases := message(0, 1)+message(0, 2)+message(0, 3)+message(0, 4), pubrel(1)+pubrel(2)+pubrel(3)
	s.client5("publisher", "").Send(messages)
	c.Expect(messages).Send(pubrec(1) + pubrec(2) + pubrec(3)).Expect(releases).Close()
	c = s.Dial().Send(connect5(0, receiveAtMost(1), "id", "")).Expect(accepted5(1) + releases)
	c.Send(ping).Expect(pong).Send(pubcomp(1) + pubcomp(2) + pubcomp(3)).Expect(message(dup, 4))
}

func TestBrokersReceiveMaximumIsEnforced(t *testing.T) {
	s := start(t, route.Config{})
	c := s.client5("id", "")
	var messages, acks strings.Builder
	for id := 1; id <= receiveMaximum; id++ {
		messages.WriteString(publish5(qos2, id, "t", "", ""))
		acks.WriteString(pubrec(id))
	}
	c.Send(messages.String() + pubrel(1) + publish5(qos2, 1, "t", "", "") + publish5(qos2, 5000, "t", "", "")).Expect(acks.String() + pubcomp(1) + pubrec(1))
	expectDisconnect(t, c, 0x93, "more than 1024")
}

func TestRefusedMessageGetsItsCodeAndTheClientStays(t *testing.T) {
	s := start(t, route.Config{Limits: route.Limits{Message: 10, Levels: 2, Subscriptions: 1}})
	dial := func(properties string) *streamtest.Client {
		c := s.Dial().Send(connect5(clean, properties, "", ""))
		nextPacket(c)
		return c
	}
	c, peer := dial(""), s.Peer("#")
	c.Send(publish5(qos1, 1, "t", "", "first") + publish5(qos1, 2, "$SYS/t", "", "") + publish5(qos2, 3, "t", user("a", "b"), "long") +
		publish5(qos1, 4, "a/b/c", "", "") + publish5(qos2, 3, "t", "", "last")).Expect(puback(1))
	expectReason(t, c, 0x40, number(2)+"\x87", "only the broker")
	expectReason(t, c, 0x50, number(3)+"\x97", "limit of 10")
	expectReason(t, c, 0x40, number(4)+"\x90", "levels")
	c.Expect(pubrec(3))
	peer.Expect("t", "first")
	peer.Expect("t", "last")
	c.Send(frame(0x82, number(9)+list("")+field("a")+"\x01"+field("b")+"\x01"))
	expectReason(t, c, 0x90, number(9), "limit of 1 subscriptions\x01\x97")

	terse := dial("\x17\x00").Send(publish5(qos1, 1, "$SYS/t", "", "") + "\xf0\x00").Expect(frame(0x40, number(1)+"\x87\x00"))
	expectDisconnect(t, terse, 0x82, "AUTH")
}
