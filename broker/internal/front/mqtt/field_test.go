package mqtt

import (
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

const bridgeState = "$SYS/broker/connection/site/state"

func TestBridgeGetsRetainFlagsAndNoEcho(t *testing.T) {
	for _, protocol := range []string{field("MQIsdp") + "\x83", field("MQTT") + "\x84"} {
		s := start(t, route.Config{})
		peer := s.Peer(bridgeState)
		bridge := s.Dial().Send(frame(0x10, protocol+"\x2c\x00\x3c"+field("site")+field(bridgeState)+field("0")) +
			publish(qos1|retain, 1, bridgeState, "1") + subscribe("t", 0) + publish(qos1, 2, "t", "own")).Expect(accepted + puback(1) + suback(0) + puback(2))
		s.client().Send(publish(retain, 0, "t", "kept"))
		bridge.Expect(publish(retain, 0, "t", "kept")).Close()
		peer.Expect(bridgeState, "1")
		peer.Expect(bridgeState, "0")
	}
}

func TestBridgeWorksWithoutTheRightToReportItsState(t *testing.T) {
	s := start(t, route.Config{})
	s.Router.SetPolicy(time.Now(), oneUser{bridgeState})
	s.Dial().Send(connect(withWill|withUser|withPassword, 0, "site", bridgeState, "0", "ann", "secret") +
		publish(qos1|retain, 1, bridgeState, "1") + publish(qos1, 2, "t", "m")).Expect(accepted + puback(1) + puback(2))
	s.Logged(bridgeState)
	if stats := s.Router.Stats(); stats.Received != 1 || stats.Refusals[route.Denied] != 2 {
		t.Errorf("got %+v", stats)
	}
}

func TestVersion31IsHeldToItsOwnRules(t *testing.T) {
	s := start(t, route.Config{})
	// It announces a login that it leaves out, and sets flags that mean nothing.
	c := s.Dial().Send(frame(0x12, field("MQIsdp")+"\x03\xeb\x00\x00"+field("id"))).Expect(accepted)
	c.Send(frame(0x8a, number(9)+field("t")+"\xfd")).Expect(suback(1))
	c.Send(publish(qos2, 1, "u", "") + frame(0x6a, number(1))).Expect(pubrec(1) + pubcomp(1))
	c.Send(publish(dup, 0, "t", "m")).Expect(publish(0, 0, "t", "m"))
	c.Send(frame(0xaa, number(3)+field("t")) + frame(0x42, number(1)) + ping).Expect(frame(0xb0, number(3)) + pong)
	s.client().Send(frame(0x8a, number(9)+field("t")+"\x01")).ExpectEnd()
}

func TestDeniedMessagesCanBeDropped(t *testing.T) {
	s := server{streamtest.Start(t, stream.Config{Front: Front(Options{DropDenied: true})}, route.Config{Limits: route.Limits{Levels: 2}})}
	peer := s.Peer("#")
	c := s.client().Send(publish(qos1, 1, "$SYS/t", "") + publish(qos2, 2, "$SYS/t", "") + publish(0, 0, "$SYS/t", "") + pubrel(2) + publish(qos1, 3, "t", "m"))
	c.Expect(puback(1) + pubrec(2) + pubcomp(2) + puback(3))
	peer.Expect("t", "m")
	expectReason(t, s.client5("id", "").Send(publish5(0, 0, "$SYS/t", "", "")+publish5(qos1, 1, "$SYS/t", "", "")), 0x40, number(1)+"\x87", "only the broker")
	s.Logged("only the broker")
	s.Until("they are counted", func(s route.Stats) bool { return s.Refusals[route.Denied] == 5 })
	c.Send(publish(qos1, 4, "not/denied/but/deep", "")).ExpectEnd()

	s.Dial().Send(connect(clean|withWill, 0, "lamp", "not/denied/but/deep", "gone")).Expect(frame(0x20, "\x00\x03")).ExpectEnd()
	s.Dial().Send(connect(clean|withWill, 0, "lamp", "$SYS/t", "gone")).Expect(accepted)
	s.Logged("its will is dropped")
}

func TestDeliveryGoesOnPastAMessageThatIsNeverAcknowledged(t *testing.T) {
	const count, burst = 70_000, 100
	for name, c := range map[string]struct {
		flags  byte
		limits route.Limits
	}{
		"clean":                   {clean, route.Limits{}},
		"clean, a short queue":    {clean, route.Limits{Queue: 100_000}},
		"persistent":              {0, route.Limits{}},
		"persistent, a short one": {0, route.Limits{Backlog: 100_000}},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, route.Config{Limits: c.limits})
			subscriber := s.Dial().Send(connect(c.flags, 0, "id") + subscribe("t", 1)).Expect(accepted + suback(1))
			publisher := s.client().Send(publish(qos1, 1, "t", "!")).Expect(puback(1))
			subscriber.Expect(publish(qos1, 1, "t", "!"))
			size, repeats := len(publish(qos1, 1, "t", "m")), 0
			for range count / burst {
				publisher.Send(strings.Repeat(publish(qos1, 1, "t", "m"), burst)).Expect(strings.Repeat(puback(1), burst))
				for missing := burst; missing > 0; {
					var acks []byte
					for data := subscriber.Take(missing * size); data != ""; data = data[size:] {
						if acks = append(acks, "\x40\x02"+data[5:7]...); data[7] == '!' {
							repeats++
						} else {
							missing--
						}
					}
					subscriber.Send(string(acks))
				}
			}
			s.Until("all is acknowledged", drained)
			if (repeats == 1) != (c.flags != clean) {
				t.Errorf("the first message came %d more times", repeats)
			}
		})
	}
}

func TestForgottenMessageAtQoS2IsSentAgainOnANewConnection(t *testing.T) {
	s := start(t, route.Config{Limits: route.Limits{Backlog: 400_000}})
	c := s.Dial().Send(connect5(clean, sessionExpiry(60), "id", "") + subscribe5("t", 2, "")).Expect(accepted5(0) + suback5(2))
	publisher, payload := s.client(), strings.Repeat("x", 2000)
	for id := 1; id <= 1+maxOvertaking; id++ {
		publisher.Send(publish(qos2, id, "t", payload))
		if c.Expect(publish5(qos2, id, "t", "", payload)); id > 1 {
			c.Send(pubrec(id)).Expect(pubrel(id)).Send(pubcomp(id))
		}
	}
	expectDisconnect(t, c, 0x82, "packet 1 still awaits its PUBREC")
	s.Dial().Send(connect5(0, "", "id", "")).Expect(accepted5(1) + publish5(qos2|dup, 1, "t", "", payload) + pubrel(2))
}

func TestAbandonedMessageStillCountsAgainstTheReceiveMaximum(t *testing.T) {
	s := start(t, route.Config{Limits: route.Limits{Queue: 4000}})
	c, peer := s.client5("id", receiveAtMost(2)).Send(subscribe5("t", 1, "")).Expect(suback5(1)), s.Peer()
	payload := strings.Repeat("x", 600)
	for range 4 {
		peer.Send("t", payload)
	}
	message := func(id int) string { return publish5(qos1, id, "t", "", payload) }
	c.Expect(message(1) + message(2)).Send(puback(2)).Expect(message(3)).ExpectSilence()
	c.Send(puback(1)).Expect(message(4))
}

func TestWindowGivesUpBeforeItsPacketIDsRunOut(t *testing.T) {
	var w window
	w.open(windowSize, route.DefaultLimits())
	w.add(1, ackType(1), 1)
	for _, step := range [][2]uint64{{packetIDs / 2, 0}, {packetIDs/2 + 1, 1}} { // expired messages leave such gaps
		w.add(step[0], ackType(1), 1)
		if w.finish(w.find(packetID(step[0]))); w.abandon() != step[1] {
			t.Errorf("after serial %d, it is done with %d", step[0], w.done())
		}
	}
}
